// Any number of steps x ← soft(x - drift, threshold) / (1 + ridge) at once. Twin of
// _problem/penalties/prox.py, with branches around the rare and the costly cases.
#pragma once

#include <cmath>

#include "runtime/elementary.h"
#include "runtime/machine.h"

namespace sagapp {

template <bool kRidge>
class LazyProx {
 public:
  LazyProx(double threshold, double ridge)
      : threshold_(threshold),
        ridge_(ridge),
        rate_(std::log1p(ridge)),
        inverse_ridge_(1 / ridge),
        shrink_(1 / (1 + ridge)) {}

  double Once(double x) const {
    x -= Clip(x, -threshold_, threshold_);
    return kRidge ? x * shrink_ : x;
  }

  SAGAPP_INLINE double operator()(double x, double drift, double steps) const {
    const double sign = std::copysign(1.0, x), size = std::abs(x), pull = sign * drift;
    const double linear = Glide(size, pull + threshold_, steps);
    // The maximum makes this one rare branch, where && would make two unpredictable ones.
    if (std::max(linear, threshold_ - pull) < 0) [[unlikely]] {
      return sign * Cross(size, pull, steps);
    }
    return std::copysign(0.5 * (linear + std::abs(linear)), x);
  }

 private:
  // The steps x ← (x - slope) / (1 + ridge).
  double Glide(double x, double slope, double steps) const {
    if (!kRidge) return x - steps * slope;
    return x + Expm1OfNegative(-steps * rate_) * (x + slope * inverse_ridge_);
  }

  SAGAPP_NOINLINE double Cross(double x, double drift, double steps) const {
    const double down = drift + threshold_, beyond = drift - threshold_;
    const double to_zero = kRidge ? std::log1p(ridge_ * x / down) / rate_ : x / down;
    const double before = std::min(std::floor(to_zero), steps - 1);
    const double landing = std::min(Glide(x, down, before) - beyond, 0.0) * shrink_;
    return Glide(landing, beyond, steps - before - 1);
  }

  double threshold_, ridge_, rate_, inverse_ridge_, shrink_;
};

// The prox of column j, where all columns have the same one.
template <bool kRidge>
struct SharedProx {
  static constexpr bool kShared = true;
  LazyProx<kRidge> prox;

  double Once(size_t, double x) const { return prox.Once(x); }
  SAGAPP_INLINE double operator()(size_t, double x, double drift, double steps) const {
    return prox(x, drift, steps);
  }
};

constexpr double kLeastRidge = 1e-150;

// The prox of column j, with its own strengths and bounds.
template <class Penalty>
struct ColumnProx {
  static constexpr bool kShared = false;
  Penalty penalty;
  double step;

  double Once(size_t j, double x) const {
    const double threshold = step * penalty.L1(j);
    return Bounded(j, (x - Clip(x, -threshold, threshold)) / (1 + step * penalty.L2(j)));
  }

  SAGAPP_NOINLINE double operator()(size_t j, double x, double drift, double steps) const {
    if (steps == 0) return x;
    if (penalty.lower) x = Once(j, x - drift), --steps;
    const double threshold = step * penalty.L1(j), ridge = step * penalty.L2(j);
    return Bounded(j, ridge > kLeastRidge ? LazyProx<true>(threshold, ridge)(x, drift, steps)
                                          : LazyProx<false>(threshold, 0)(x, drift, steps));
  }

  double Bounded(size_t j, double x) const { return Clip(x, penalty.Lower(j), penalty.Upper(j)); }
};

}  // namespace sagapp
