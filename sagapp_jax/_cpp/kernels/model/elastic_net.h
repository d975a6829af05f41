// The penalty on the weights. Twin of _problem/penalties/elastic_net.py. The engine takes the
// penalty as a template argument, and uses only what is public here.
#pragma once

#include <cmath>

#include "model/lazy_prox.h"
#include "runtime/margins.h"

namespace sagapp {

template <class T>
struct ElasticNet {
  double l1, l2;
  const T* factors;  // One for each column, or null if all are one.
  const T* support;  // Null, or one for each weight: zero where the weight must stay zero.
  bool positive;     // Whether weights must not be negative.

  static constexpr double kFree = 1e-30;  // Stands for a factor of zero, where that would divide.

  double Factor(size_t j) const { return factors ? factors[j] : 1; }

  // Of the weight at this place in w, which is in column j.
  double L1(size_t j, size_t place) const {
    return support && support[place] == 0 ? 1e150 : l1 * Factor(j);
  }
  double L2(size_t j) const { return l2 * Factor(j); }

  double Value(size_t j, double w) const {
    return Factor(j) * std::abs(w) * (l1 + 0.5 * l2 * std::abs(w));
  }

  // How hard a slope pulls a weight at zero in a direction that it may take.
  SAGAPP_INLINE auto Pull(auto slope) const {
    return positive ? AtLeast(-slope, 0.0) : Size(slope);
  }

  // The working set's test: whether the pull is over this share of what holds the weight at zero.
  bool Admits(size_t j, double slope, double share) const {
    return Pull(slope) > share * l1 * Factor(j);
  }

  // The prox in a sweep, for a column whose factor is one.
  struct Prox {
    double low, high, l2;  // The first two bound the l1 term's slope at zero.

    // What to pass as `drift` for a step of this length. It makes the l2 term implicit.
    double Drift(double length) const { return length / (1 + length * l2); }

    // From w - drift · slope - kick. Each is a number or a vector.
    SAGAPP_INLINE auto operator()(auto w, auto drift, auto slope, auto kick) const {
      const auto moved = (w - drift * (slope + l2 * w)) - kick;
      return moved - AtMost(AtLeast(moved, drift * low), drift * high);
    }
  };

  Prox prox() const { return {positive ? -1e300 : -l1, l1, l2}; }

  // The terms of the penalty's part of the duality gap.
  template <class Margins>
  struct GapSums {
    typename Margins::Unit value{}, product{}, excess{}, largest{}, free{};
  };

  // `slope` is over the column's factor.
  SAGAPP_INLINE void AddToGap(auto& sums, double factor, auto w, auto slope) const {
    if (factor == kFree) return void(sums.free += factor * Size(w * slope));
    const auto pull = Pull(slope), over = AtLeast(pull - l1, 0.0);
    sums.value += factor * Size(w) * (l1 + 0.5 * l2 * Size(w));
    sums.product += factor * w * slope, sums.excess += factor * over * over;
    sums.largest = AtLeast(sums.largest, pull);
  }

  double Gap(const auto& parts) const {
    GapSums<One> all;
    for (const auto& part : parts) {
      all.value += SumOf(part.value), all.product += SumOf(part.product);
      all.excess += SumOf(part.excess), all.free += SumOf(part.free);
      all.largest = std::max(all.largest, MaxOf(part.largest));
    }
    const double into_box = all.largest > l1 ? l1 / all.largest : 1, whole = all.excess / (2 * l2);
    const bool keep = l2 > 0 && (l1 == 0 || whole < 2 * (1 - into_box) * all.value);
    return all.free + all.value + (keep ? all.product + whole : into_box * all.product);
  }

  // Calls body(prox) with the cheapest lazy prox that serves.
  void WithLazyProx(double step, auto&& body) const {
    if (factors || positive) return body(ColumnProx<ElasticNet>{*this, step});
    if (step * l2 > kLeastRidge) return body(SharedProx<true>{{step * l1, step * l2}});
    body(SharedProx<false>{{step * l1, 0}});
  }
};

}  // namespace sagapp
