// Minimises a quadratic plus an l1 term. Twin of _primitives/plain/active_set.py, which explains
// it.
#pragma once

#include "newton/cholesky.h"
#include "runtime/elementary.h"

namespace sagapp {

// One number of w or of the intercept.
struct Unknown {
  double start, slope;  // The slope is of all that is smooth, l2 and the tilt included.
  double l1, l2;
  bool positive;
  double tilt, shift = 0;

  double value() const { return start + shift; }
  // Zero where the l1 term or the bound holds it. One with neither counts as positive.
  int sign() const { return kinked() ? (value() > 0) - (value() < 0) : 1; }
  bool kinked() const { return l1 > 0 || positive; }

  // The shift that is best while the others stand still.
  double BestShift(double curvature) const {
    const double up = shift - (slope + l1) / curvature;
    return Clip(-start, up, positive ? HUGE_VAL : shift - (slope - l1) / curvature);
  }
};

class ActiveSet {
 public:
  // `hessian` has a positive diagonal, in which `ridge` is the share that makes it definite.
  ActiveSet(const double* hessian, std::span<Unknown> unknowns, double ridge)
      : hessian_(hessian),
        unknowns_(unknowns),
        size_(unknowns.size()),
        factor_(hessian, size_, ridge),
        slopes_(size_) {
    for (size_t j = 0; j < size_; ++j) slopes_[j] = unknowns[j].slope;
  }

  void Minimise() {
    constexpr size_t kMostTrips = 100;
    constexpr double kLittle = 1e-8;
    for (size_t trip = 0; trip < kMostTrips; ++trip) {
      const double before = gain_;
      if (!Sweep() && trip > 0) return;
      for (size_t more = 2 + size_ / 16; more > 0 && Sweep();) --more;
      SolveOnSupport();
      if (!(gain_ - before > kLittle * gain_)) return;
    }
  }

 private:
  void Move(size_t j, double shift) {
    AddMultiple(shift - unknowns_[j].shift, hessian_ + j * size_, slopes_.data(), size_);
    unknowns_[j].shift = shift;
  }

  // Coordinate descent. Returns whether any sign changed.
  bool Sweep() {
    bool changed = false;
    for (size_t j = 0; j < size_; ++j) {
      Unknown& x = unknowns_[j];
      x.slope = slopes_[j];
      const double curvature = hessian_[j * size_ + j], shift = x.BestShift(curvature);
      if (shift == x.shift) continue;
      const int sign = x.sign();
      gain_ += curvature * (shift - x.shift) * (shift - x.shift) / 2;
      Move(j, shift);
      changed |= x.sign() != sign;
    }
    return changed;
  }

  void FactoriseSupport() {
    const auto& members = factor_.members();
    const auto gone = [&](size_t j) { return unknowns_[j].sign() == 0; };
    if (16 * size_t(std::ranges::count_if(members, gone)) > members.size()) factor_.Clear();
    for (size_t place = members.size(); place-- > 0;) {
      if (gone(members[place])) factor_.Remove(place);
    }
    std::vector<bool> present(size_);
    for (const size_t j : members) present[j] = true;
    std::vector<size_t> joining;
    for (size_t j = 0; j < size_; ++j) {
      if (!present[j] && !gone(j)) joining.push_back(j);
    }
    factor_.Append(joining);
  }

  void SolveOnSupport() {
    FactoriseSupport();
    const auto& members = factor_.members();
    std::vector<double> pushes, steps, shifts;
    for (const size_t j : members) {
      pushes.push_back(-(slopes_[j] + unknowns_[j].l1 * unknowns_[j].sign()));
    }
    for (const Unknown& x : unknowns_) shifts.push_back(x.shift);
    for (double length = 0; length < 1;) {
      factor_.Solve((steps = pushes).data());
      const double descent = Dot(pushes.data(), steps.data(), steps.size());
      if (!(descent > 0 && descent < HUGE_VAL)) break;
      size_t blocking = 0;
      length = 1;
      for (size_t place = 0; place < members.size(); ++place) {
        const Unknown& x = unknowns_[members[place]];
        const double room = std::max(x.sign() * (x.start + shifts[members[place]]), 0.0);
        const double approach = x.kinked() ? -x.sign() * steps[place] : 0;
        if (approach * length > room) length = room / approach, blocking = place;
      }
      gain_ += length * (1 - length / 2) * descent;
      for (size_t place = 0; place < members.size(); ++place) {
        shifts[members[place]] += length * steps[place], pushes[place] *= 1 - length;
      }
      if (length < 1) {
        shifts[members[blocking]] = -unknowns_[members[blocking]].start;
        pushes.erase(pushes.begin() + blocking), factor_.Remove(blocking);
      }
    }
    for (size_t j = 0; j < size_; ++j) {
      const Unknown& x = unknowns_[j];
      if (shifts[j] != x.shift) Move(j, x.positive ? std::max(shifts[j], -x.start) : shifts[j]);
    }
  }

  const double* hessian_;
  std::span<Unknown> unknowns_;
  size_t size_;
  Cholesky factor_;
  std::vector<double> slopes_;
  double gain_ = 0;
};

}  // namespace sagapp
