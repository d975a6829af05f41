// The squared loss of several targets, which the rows' offsets hold.
#pragma once

#include "model/class_loss.h"

namespace sagapp {

class Targets : public ClassLoss<Targets, 0> {
 public:
  static constexpr bool kSeparate = true;  // A row's Hessian is a multiple of the identity.
  static constexpr bool kOneLazyProx = true;

  using ClassLoss::ClassLoss;

  static void With(const LossOptions& options, auto&& body) {
    Targets loss(options);
    body(loss);
  }

  double Differentiate(double, const Four* z) const {
    Four squares{};
    for (size_t v = 0; v < fours(); ++v) squares += z[v] * z[v];
    return SumOf(squares) / 2;
  }

  static double Probability(double, double, size_t) { return 1; }
  static void Slopes(double, Four*) {}

  void ImplicitSlopes(double, const Four* a, double q, Four* z) const {
    for (size_t v = 0; v < fours(); ++v) z[v] = (z[v] + q * a[v]) * (1 / (1 + q));
  }

  double SumConjugates(size_t count, const double*, const double* weights, const Four* a) const {
    double sum = 0;
    for (size_t r = 0; r < count; ++r) sum += weights[r] * Differentiate(0, a + r * fours());
    return sum;
  }

  void Extrapolate(double, double, const double* shifts, const double* h, double* a) const {
    for (size_t k = 0; k < margins.count; ++k) a[k] += h[k] * shifts[k];
  }
};

}  // namespace sagapp
