// The working set's coordinates, with a copy for each lane. The intercept has the last slot.
#pragma once

#include <cmath>
#include <vector>

#include "coordinate.h"
#include "elementary.h"
#include "penalty.h"
#include "team.h"

namespace sagapp {

class Replicas {
 public:
  struct Slot {
    double w, u_bar, step, count, factor;
  };

  // describe(slot) gives each Slot.
  template <class F>
  Replicas(Team& team, size_t slots, size_t n, double l2, F&& describe)
      : team_(team), slots_(slots), n_(n), l2_(l2), merged_(slots), fixed_(slots), marks_(slots) {
    for (size_t lane = 0; lane < team.size(); ++lane) copies_.emplace_back(slots);
    team_.ForEach(slots_, [&](size_t s) {
      const Slot slot = describe(s);
      const double factor = slot.factor > kFree ? slot.factor : kFree, u_bar = slot.u_bar / factor;
      merged_[s] = {slot.w, u_bar, u_bar};
      fixed_[s] = {slot.step, std::max(slot.count, 1.0), factor};
      marks_[s] = slot.w;
    });
  }

  Coordinate* copy(size_t lane) const { return copies_[lane].data(); }
  double w(size_t slot) const { return merged_[slot].w; }

  // Fills the copies, with the steps multiplied by `scale`.
  void Start(double scale) {
    team_.ForEach(slots_, [&](size_t s) {
      const double count = fixed_[s].count, factor = fixed_[s].factor;
      const double whole = scale * fixed_[s].step * n_ * factor;
      const double drift = whole / (count + (s + 1 < slots_ ? whole * l2_ : 0));
      for (auto& copy : copies_) {
        copy[s] = {merged_[s].w, merged_[s].u_bar, drift, float(count + 1), float(1 / factor)};
      }
    });
  }

  // Averages u_bar over the lanes. Their changes to w are added where each visited the column only
  // a few times, and averaged where each had time to settle it alone. `share` is the part of a
  // sweep that one lane has taken. At the end of a sweep, u_bar gets the changes that were held
  // back.
  void Merge(double share, bool sweep_ends, double immediacy) {
    constexpr double kFewVisits = 8;
    const double few = kFewVisits / share;
    const double held_back = sweep_ends ? 1 / immediacy - 1 : 0;
    team_.ForEach(slots_, [&, few, held_back, lane_share = 1.0 / team_.size()](size_t s) {
      const Merged old = merged_[s];
      double moved = 0, u_bar = 0, low = 0, high = 0;
      int visitors = 0;
      for (auto& copy : copies_) {
        const double w = copy[s].w;
        visitors += (w != old.w) | (copy[s].u_bar != old.u_bar);
        moved += w - old.w, u_bar += copy[s].u_bar - old.u_bar;
        low = std::min(low, w), high = std::max(high, w);
      }
      const double count = fixed_[s].count;
      double w = old.w + moved * (few + count) / (few + count * std::max(visitors, 1));
      // The sum must not cross zero unless a lane did.
      w = Clip(w, low < 0 ? -HUGE_VAL : 0, high > 0 ? HUGE_VAL : 0);
      u_bar = old.u_bar + u_bar * lane_share;
      u_bar += held_back * (u_bar - old.u_bar_before_sweep);
      merged_[s] = {w, u_bar, sweep_ends ? u_bar : old.u_bar_before_sweep};
      for (auto& copy : copies_) copy[s].w = w, copy[s].u_bar = u_bar;
    });
  }

  // Σ Δw² / step since the last call, for the unscaled steps.
  double Movement() {
    return team_.Sum(slots_, [&](size_t s) {
      const double moved = merged_[s].w - std::exchange(marks_[s], merged_[s].w);
      return moved * moved / std::max(fixed_[s].step, 1e-300);
    });
  }

  // How far w and u_bar are from the penalty's optimality condition: its part of the duality gap.
  // Twin of ElasticNet.slack.
  template <class T>
  double Slack(const Penalty<T> penalty) {
    const double l1 = penalty.l1;
    struct Sums {
      double value = 0, product = 0, excess = 0, largest = 0, free = 0;
    };
    std::vector<Sums> parts(team_.size());
    team_.Run([&, l1, l2 = l2_](size_t lane) {
      const auto [begin, end] = Share(slots_ - 1, lane, team_.size());
      Sums sums;
      for (size_t s = begin; s < end; ++s) {
        const double w = merged_[s].w, u = fixed_[s].step > 0 ? merged_[s].u_bar : 0;
        const double factor = fixed_[s].factor, pull = penalty.Pull(u),
                     over = std::max(pull - l1, 0.0);
        if (factor == kFree) {
          sums.free += factor * std::abs(w * u);
          continue;
        }
        sums.value += factor * std::abs(w) * (l1 + 0.5 * l2 * std::abs(w));
        sums.product += factor * w * u, sums.excess += factor * over * over;
        sums.largest = std::max(sums.largest, pull);
      }
      parts[lane] = sums;
    });
    Sums all;
    for (const Sums& part : parts) {
      all.value += part.value, all.product += part.product, all.excess += part.excess;
      all.largest = std::max(all.largest, part.largest), all.free += part.free;
    }
    const double into_box = all.largest > l1 ? l1 / all.largest : 1, whole = all.excess / (2 * l2_);
    const bool keep = l2_ > 0 && (l1 == 0 || whole < 2 * (1 - into_box) * all.value);
    return all.free + all.value + (keep ? all.product + whole : into_box * all.product);
  }

 private:
  static constexpr double kFree = 1e-30;  // Stands for a penalty factor of zero.

  struct Merged {
    double w, u_bar, u_bar_before_sweep;
  };
  struct Fixed {
    double step, count, factor;
  };

  Team& team_;
  size_t slots_;
  double n_, l2_;
  Scratch<Merged> merged_;
  Scratch<Fixed> fixed_;
  Scratch<double> marks_;
  std::vector<Scratch<Coordinate>> copies_;
};

}  // namespace sagapp
