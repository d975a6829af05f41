// Any number of steps x ← soft(x - drift, threshold) / (1 + ridge) at once. Twin of
// _problem/prox.py, with branches around the rare and the costly cases.
#pragma once

#include <cmath>

#include "elementary.h"
#include "machine.h"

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

  __attribute__((noinline)) double Cross(double x, double drift, double steps) const {
    const double down = drift + threshold_, beyond = drift - threshold_;
    const double reach = kRidge ? std::log1p(ridge_ * x / down) / rate_ : x / down;
    const double before = std::min(std::floor(reach), steps - 1);
    const double landing = std::min(Glide(x, down, before) - beyond, 0.0) * shrink_;
    return Glide(landing, beyond, steps - before - 1);
  }

  double threshold_, ridge_, rate_, inverse_ridge_, shrink_;
};

// Calls body(prox) with the cheapest LazyProx that serves.
template <class F>
void WithLazyProx(double threshold, double ridge, F&& body) {
  if (ridge > 1e-150) return body(LazyProx<true>(threshold, ridge));
  body(LazyProx<false>(threshold, 0));
}

}  // namespace sagapp
