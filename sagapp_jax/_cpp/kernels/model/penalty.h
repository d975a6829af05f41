// The penalty on the weights. Twin of _problem/penalties/penalty.py.
#pragma once

#include <cmath>
#include <span>

#include "model/lazy_prox.h"
#include "runtime/margins.h"

namespace sagapp {

// How hard a slope pulls a weight at zero in a direction that it may take.
SAGAPP_INLINE auto Pull(auto slope, auto lower, auto upper) {
  const decltype(slope) none{};
  return slope < 0 ? (upper > 0 ? -slope : none) : (lower < 0 ? slope : none);
}

// The prox in a sweep, for a column whose factor is one, and the terms of its duality gap.
struct SweepProx {
  static constexpr double kFree = 1e-30;  // Stands for a factor of zero, where that would divide.
  static constexpr double kNever = -1e300;

  double low, l1, l2;  // The first two bound the slope at zero. `low` is -l1 or kNever.

  // From w - drift · slope - kick. Each is a number or a vector. For a step of some length, a drift
  // of length / (1 + length · ridge) makes the ridge implicit.
  SAGAPP_INLINE auto operator()(auto w, auto drift, auto slope, auto kick, auto ridge) const {
    const auto moved = (w - drift * (slope + ridge * w)) - kick;
    return moved - AtMost(AtLeast(moved, drift * low), drift * l1);
  }

  template <class Margins>
  struct GapSums {
    typename Margins::Unit value{}, product{}, excess{}, largest{}, free{};
  };

  // `slope` is over the column's factor.
  SAGAPP_INLINE void AddToGap(auto& sums, double factor, auto w, auto slope) const {
    AddToGap(sums, factor, w, slope, low == kNever ? AtLeast(-slope, 0.0) : Size(slope));
  }

  SAGAPP_INLINE void AddToGap(auto& sums, double factor, auto w, auto slope, double ridge,
                              auto lower, auto upper) const {
    const decltype(w) none{};
    slope += (ridge - l2) * w;
    const auto total = slope + l2 * w + (w > 0 ? none + l1 : none - l1);
    const auto held = (w != 0) & (((w <= lower) & (total >= 0)) | ((w >= upper) & (total <= 0)));
    slope = held ? none : slope;
    AddToGap(sums, factor, held ? none : w, slope, Pull(slope, lower, upper));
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

 private:
  SAGAPP_INLINE void AddToGap(auto& sums, double factor, auto w, auto slope, auto pull) const {
    if (factor == kFree) return void(sums.free += factor * Size(w * slope));
    const auto over = AtLeast(pull - l1, 0.0);
    sums.value += factor * Size(w) * (l1 + 0.5 * l2 * Size(w));
    sums.product += factor * w * slope, sums.excess += factor * over * over;
    sums.largest = AtLeast(sums.largest, pull);
  }
};

// An array that is not in use is null.
template <class T>
struct Penalty {
  double l1, l2;
  const T *factors, *ridges;  // For each column. A ridge is added to its l2.
  const T *lower, *upper;
  size_t column_stride, margin_stride;  // Of the bounds.
  // Only Newton and gradient steps read the groups. Each column's is yet to be checked.
  const int32_t* groups;
  const T *radii, *scales;

  double Factor(size_t j) const { return factors ? factors[j] : 1; }
  double L1(size_t j) const { return l1 * Factor(j); }
  double L2(size_t j) const { return l2 * Factor(j) + (ridges ? ridges[j] : 0); }
  double Lower(size_t j, size_t k = 0) const { return lower ? lower[Place(j, k)] : -HUGE_VAL; }
  double Upper(size_t j, size_t k = 0) const { return upper ? upper[Place(j, k)] : HUGE_VAL; }
  size_t Place(size_t j, size_t k) const { return j * column_stride + k * margin_stride; }

  double Value(size_t j, double w) const { return std::abs(w) * (L1(j) + L2(j) * std::abs(w) / 2); }

  // How far the pull on a weight at zero is beyond this share of its l1.
  double Excess(size_t j, size_t k, double slope, double share = 1) const {
    return Pull(slope, Lower(j, k), Upper(j, k)) - share * L1(j);
  }

  // Also says whether it needs each column's own ridge and bounds.
  std::pair<SweepProx, bool> ProxFor(std::span<const uint32_t> columns, size_t margins) const {
    const SweepProx usual{-l1, l1, l2};
    if (!(lower || ridges) || columns.empty()) return {usual, false};
    const double least = Lower(columns[0]) == 0 ? 0 : -HUGE_VAL;
    for (const uint32_t j : columns) {
      if (ridges && ridges[j] != 0) return {usual, true};
      for (size_t k = 0; k < (margin_stride ? margins : 1); ++k) {
        if (Lower(j, k) != least || Upper(j, k) != HUGE_VAL) return {usual, true};
      }
    }
    return {{least == 0 ? SweepProx::kNever : -l1, l1, l2}, false};
  }

  // Calls body(prox) with the cheapest lazy prox that serves.
  template <bool kTuned = true>
  void WithLazyProx(double step, auto&& body) const {
    if constexpr (kTuned) {
      if (!(factors || ridges || lower)) {
        if (step * l2 > kLeastRidge) return body(SharedProx<true>{{step * l1, step * l2}});
        return body(SharedProx<false>{{step * l1, 0}});
      }
    }
    body(ColumnProx<Penalty>{*this, step});
  }
};

}  // namespace sagapp
