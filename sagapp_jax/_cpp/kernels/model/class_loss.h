// What the losses of K margins share. A row's curvatures h stand for diag(h) - h hᵀ / Σh.
#pragma once

#include "model/loss.h"

namespace sagapp {

// It has the members that OneMargin explains, given Differentiate(y, z), which returns one row's
// loss, and Probability(y, a, k).
template <class Loss, size_t kFours>
class ClassLoss {
 public:
  using Margins = Classes<kFours>;
  const Margins margins;

  explicit ClassLoss(const LossOptions& options)
      : margins{options.margins}, p_(margins), step_(margins), give_(margins), own_(margins) {
    real_ = Four{0, 1, 2, 3} + 4.0 * (fours() - 1) < double(margins.count) ? Four{} + 1 : Four{};
  }

  double DifferentiateRows(size_t count, const double* y, const double* weights, Four* z) {
    double sum = 0;
    for (size_t r = 0; r < count; ++r, z += fours()) {
      sum += weights[r] * self().Differentiate(y[r], z);
      for (size_t v = 0; v < fours(); ++v) z[v] *= weights[r];
    }
    return sum;
  }

  double ExpandRows(size_t count, const double* y, const double* weights, const double* z,
                    double least, double, double* slopes, double* curvatures) {
    const size_t size = margins.count;
    double sum = 0;
    for (size_t r = 0; r < count; ++r) {
      Load(margins, z + r * size, own_);
      sum += weights[r] * self().Differentiate(y[r], own_);
      for (size_t k = 0; k < size; ++k) {
        const double a = Numbers(own_)[k], p = self().Probability(y[r], a, k);
        slopes[r * size + k] = weights[r] * a;
        curvatures[r * size + k] = weights[r] * std::max(p, 2 * least / size);
      }
    }
    return sum;
  }

  void Extrapolate(double, double, const double* shifts, const double* h, double* a) const {
    double total = 0, mean = 0;
    for (size_t k = 0; k < margins.count; ++k) total += h[k], mean += h[k] * shifts[k];
    for (size_t k = 0; k < margins.count; ++k) a[k] += h[k] * (shifts[k] - mean / total);
  }

 protected:
  size_t fours() const { return margins.units(); }

  // Replaces the push in `step_` by the e with p e = H (I + q H)^-1 push. Returns the largest |e|.
  double Respond(double q) {
    Four pushed{}, weight{}, most{};
    for (size_t v = 0; v < fours(); ++v) {
      give_[v] = 1 / (1 + q * p_[v]);
      weight += give_[v] * p_[v], pushed += give_[v] * p_[v] * step_[v];
    }
    const double mean = SumOf(pushed) / SumOf(weight);
    give_[fours() - 1] *= real_;
    for (size_t v = 0; v < fours(); ++v) {
      step_[v] = give_[v] * (step_[v] - mean), most = AtLeast(most, Size(step_[v]));
    }
    return MaxOf(most);
  }

  Four real_;  // One for each class in the last four, and zero for its padding.
  PerMargin<Margins> p_, step_;

 private:
  Loss& self() { return static_cast<Loss&>(*this); }

  PerMargin<Margins> give_, own_;
};

}  // namespace sagapp
