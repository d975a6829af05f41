// The group lasso's term on some unknowns. Twin of _problem/penalties/groups.py.
#pragma once

#include "newton/active_set.h"

namespace sagapp {

// radius · √(Σ (scale · value)² + outside). An unknown that is in no group has one of radius zero.
struct Group {
  struct Member {
    size_t place;  // Among the unknowns.
    double scale;
  };

  // A sum over the members of curvature · x² / 2 - pull · x, within their bounds.
  struct Parabola {
    double pull, curvature;
  };

  double radius = 0, outside = 0;
  std::vector<Member> members;

  // Takes value(place).
  double Norm(auto&& value) const {
    double sum = outside;
    for (const auto [place, scale] : members) sum += std::pow(scale * value(place), 2);
    return std::sqrt(sum);
  }

  // Of the term, with no rounding by its size, and its slope along the move at the end.
  std::pair<double, double> Change(auto&& from, auto&& move) const {
    if (radius == 0) return {};
    const double end = Norm([&](size_t u) { return from(u) + move(u); }), both = Norm(from) + end;
    double growth = 0, slope = 0;
    for (const auto [u, scale] : members) {
      growth += scale * scale * move(u) * (2 * from(u) + move(u));
      slope += scale * scale * move(u) * (from(u) + move(u));
    }
    return {both > 0 ? radius * growth / both : 0, end > 0 ? radius * slope / end : 0};
  }

  // The parabola that an unknown has at this value and slope, once its l1 is allowed for.
  static Parabola Shrunk(const Unknown& x, double value, double slope, double curvature) {
    const double pull = curvature * value - slope;
    return {pull - Clip(pull, -x.l1, x.l1), curvature};
  }

  // Writes the members' values that minimise the term plus the parabolas, and returns their norm.
  double Minimise(std::span<const Unknown> unknowns, std::span<const Parabola> parabolas,
                  std::vector<double>& values) const {
    constexpr double kLeastNorm = 1e-12;
    values.resize(members.size());
    // The squared ratio of the values' norm to the one that sets their ridge, and its derivative.
    const auto attempt = [&](double norm) {
      double sum = outside / (norm * norm), slope = sum / norm;
      for (size_t m = 0; m < members.size(); ++m) {
        const auto [place, scale] = members[m];
        const auto [pull, curvature] = parabolas[m];
        const double give = 1 / (curvature * norm + radius * scale * scale), free = pull * norm * give;
        values[m] = Clip(free, unknowns[place].lower, unknowns[place].upper);
        const double term = std::pow(scale * values[m] / norm, 2);
        sum += term, slope += term * (values[m] == free ? curvature * give : 1 / norm);
      }
      return std::pair{sum, -2 * slope};
    };
    double high = outside;
    for (size_t m = 0; m < members.size(); ++m) {
      const Unknown& x = unknowns[members[m].place];
      values[m] = Clip(parabolas[m].pull / parabolas[m].curvature, x.lower, x.upper);
      high += std::pow(members[m].scale * values[m], 2);
    }
    high = std::sqrt(high);
    if (radius == 0 || !(high > 0)) return high;
    double low = kLeastNorm * high, norm = high;
    if (attempt(low).first <= 1) return std::ranges::fill(values, 0), 0;
    for (int trip = 0; trip < 60; ++trip) {  // One over the ratio is nearly straight.
      const auto [sum, slope] = attempt(norm);
      (sum > 1 ? low : high) = norm;
      const double next = norm + 2 * sum * (1 - std::sqrt(sum)) / slope;
      if (std::abs(sum - 1) <= 0x1p-50 || high - low <= 0x1p-50 * high) break;
      norm = next > low && next < high ? next : std::sqrt(low * high);
    }
    return norm;
  }
};

// ActiveSet with groups. Twin of _primitives/plain/active_groups.py, which explains it.
class ActiveGroups {
 public:
  ActiveGroups(const double* hessian, std::span<Unknown> unknowns, std::span<const Group> groups,
               double ridge)
      : hessian_(hessian), x_(unknowns), groups_(groups), size_(unknowns.size()), ridge_(ridge) {
    for (const Unknown& x : x_) slopes_.push_back(x.slope);
  }

  void Minimise() {
    constexpr size_t kMostTrips = 50;
    constexpr double kSettled = 1e-15, kLittle = 1e-8;
    bool whole = false;
    for (size_t trip = 0; trip < kMostTrips; ++trip) {
      const double before = gain_;
      for (size_t sweep = 0; sweep < 3 + size_ / 16; ++sweep) {
        const double last = gain_;
        for (const Group& group : groups_) Visit(group);
        if (!(gain_ - last > (whole && sweep == 0 ? kLittle / 100 : kSettled) * gain_)) return;
      }
      whole = Newton();
      if (!(gain_ - before > kLittle * gain_)) return;
    }
  }

 private:
  double Entry(size_t i, size_t j) const { return hessian_[i * size_ + j]; }

  void Move(size_t u, double shift) {
    shift = Clip(shift, x_[u].least_shift(), x_[u].most_shift());
    if (shift == x_[u].shift) return;
    AddMultiple(shift - x_[u].shift, hessian_ + u * size_, slopes_.data(), size_);
    x_[u].shift = shift;
  }

  // Finds the best values with the Hessian's diagonal, from the current ones or from zero.
  double Aim(const Group& group, bool from_zero) {
    parabolas_.clear();
    for (const auto [u, _] : group.members) {
      double slope = slopes_[u];
      for (size_t m = 0; from_zero && m < group.members.size(); ++m) {
        slope -= Entry(u, group.members[m].place) * x_[group.members[m].place].value();
      }
      parabolas_.push_back(Group::Shrunk(x_[u], from_zero ? 0 : x_[u].value(), slope, Entry(u, u)));
    }
    return group.Minimise(x_, parabolas_, values_);
  }

  void Visit(const Group& group) {
    const auto& members = group.members;
    const bool vanishes = group.radius > 0 && Aim(group, true) == 0;
    if (!vanishes) Aim(group, false);
    double diagonal = 0, whole = 0;
    for (size_t m = 0; m < members.size(); ++m) values_[m] -= x_[members[m].place].value();
    for (size_t m = 0; m < members.size(); ++m) {
      if (values_[m] == 0) continue;
      const size_t u = members[m].place;
      diagonal += Entry(u, u) * values_[m] * values_[m];
      for (size_t k = 0; k < members.size(); ++k) {
        whole += values_[m] * Entry(u, members[k].place) * values_[k];
      }
    }
    const double length = vanishes || whole <= diagonal * (1 + 1e-9) ? 1 : diagonal / whole;
    gain_ += length * (vanishes ? whole : diagonal) / 2;
    for (size_t m = 0; m < members.size(); ++m) {
      const Unknown& x = x_[members[m].place];
      const bool zero = length == 1 && x.value() + values_[m] == 0;
      Move(members[m].place, zero ? -x.start : x.shift + length * values_[m]);
    }
  }

  // On the groups that are not zero, where the term is smooth. Returns whether it took the step whole.
  bool Newton() {
    const auto value = [&](size_t u) { return x_[u].value(); };
    std::vector<const Group*> active;
    std::vector<size_t> places;
    std::vector<Unknown> part;
    for (const Group& group : groups_) {
      if (group.radius > 0 && group.Norm(value) == 0) continue;
      active.push_back(&group);
      for (const auto [u, _] : group.members) {
        places.push_back(u), part.push_back(x_[u]);
        part.back().start = value(u), part.back().shift = 0, part.back().slope = slopes_[u];
      }
    }
    const size_t size = places.size();
    const Scratch<double> matrix(size * size);
    for (size_t i = 0; i < size; ++i) {
      for (size_t j = 0; j < size; ++j) matrix[i * size + j] = Entry(places[i], places[j]);
    }
    for (size_t first = 0; const Group* group : active) {
      const double norm = group->Norm(value), ridge = group->radius / norm;
      for (size_t i = first; const auto [u, scale] : group->members) {
        if (group->radius == 0) break;
        const double own = scale * scale * value(u) / norm;
        part[i].slope += group->radius * own;
        matrix[i * size + i] += ridge * scale * scale * (1 + ridge_);
        for (size_t j = first; const auto [v, other] : group->members) {
          matrix[i * size + j++] -= ridge * own * (other * other * value(v) / norm);
        }
        ++i;
      }
      first += group->members.size();
    }
    ActiveSet(matrix.data(), part, ridge_).Minimise();

    std::vector<double> moves(size_);
    for (size_t i = 0; i < size; ++i) moves[places[i]] = part[i].shift;
    double curvature = 0;
    for (const size_t u : places) curvature += moves[u] * Dot(hessian_ + u * size_, moves.data(), size_);
    const double slope = Dot(slopes_.data(), moves.data(), size_);
    const auto change = [&](double length) {
      double sum = length * (slope + length * curvature / 2);
      const auto move = [&](size_t u) { return length * moves[u]; };
      for (const size_t u : places) sum += x_[u].Growth(value(u), move(u));
      for (const Group* group : active) sum += group->Change(value, move).first;
      return sum;
    };
    double length = 1, least = change(1);
    for (double half; length > 1e-12 && ((half = change(length / 2)) < least || !(least < 0));) {
      length /= 2, least = half;
    }
    if (!(least < 0)) return false;
    gain_ -= least;
    for (size_t i = 0; i < size; ++i) {
      const size_t u = places[i];
      const bool lands = length == 1 && part[i].sign() == 0;
      Move(u, lands ? part[i].Along(1) - x_[u].start : x_[u].shift + length * moves[u]);
    }
    return length == 1;
  }

  const double* hessian_;
  std::span<Unknown> x_;
  std::span<const Group> groups_;
  size_t size_;
  double ridge_, gain_ = 0;
  std::vector<double> slopes_, values_;
  std::vector<Group::Parabola> parabolas_;
};

}  // namespace sagapp
