// The working set's coordinates, with a copy for each lane. The intercept has the last slot.
#pragma once

#include <vector>

#include "engine/update.h"

namespace sagapp {

template <class Margins>
class Replicas {
 public:
  using Unit = typename Margins::Unit;

  struct Column {
    double step, count, factor, ridge;  // The last is beyond the prox's l2.
  };

  // describe(slot, w, u_bar) fills those two, and gives the Column. If the slots are `limited`,
  // bound(slot, lower, upper) writes a number for each margin.
  Replicas(Team& team, Margins margins, SweepProx prox, bool limited, size_t slots, auto&& describe,
           auto&& bound)
      : team_(team),
        margins_(margins),
        prox_(prox),
        slots_(slots),
        columns_(slots),
        merged_(3 * slots * units()),
        marks_(slots * units()),
        limit_units_(limited ? slots * (1 + 2 * units()) : 0),
        limits_{margins, nullptr, limited ? limit_units_.data() : nullptr} {
    for (size_t lane = 0; lane < team.size(); ++lane) copies_.emplace_back(slots * limits_.size());
    team_.ForEach(slots_, [&](size_t s) {
      Unit *own = w(s), *u_bar = own + units(), *before = u_bar + units();
      Column& column = columns_[s] = describe(s, own, u_bar);
      column.count = std::max(column.count, 1.0);
      column.factor = column.factor > SweepProx::kFree ? column.factor : SweepProx::kFree;
      for (size_t v = 0; v < units(); ++v) {
        before[v] = u_bar[v] /= column.factor, marks_.data()[s * units() + v] = own[v];
      }
      if (!limited) return;
      for (size_t v = 0; v < 2 * units(); ++v) limits_.lower(s)[v] = Unit{};
      limits_.ridge(s) = prox.l2 + column.ridge / column.factor;
      bound(s, Numbers(limits_.lower(s)), Numbers(limits_.upper(s)));
    });
  }

  Slots<Margins> copy(size_t lane) const {
    return {margins_, copies_[lane].data(), limits_.limits};
  }

  // The merged weights. After them come u_bar, and u_bar as it was when the sweep began.
  Unit* w(size_t slot) const { return merged_.data() + 3 * slot * units(); }

  // Fills the copies, with the steps multiplied by `scale`, for a problem of n rows.
  void Start(double scale, double n) {
    team_.ForEach(slots_, [&](size_t s) {
      const auto [step, count, factor, _] = columns_[s];
      const double length = scale * step * n * factor / count;
      const double ridge = s + 1 == slots_ ? 0 : limits_.limits ? limits_.ridge(s) : prox_.l2;
      const Rates rates{length / (1 + length * ridge), float(count + 1), float(1 / factor)};
      for (size_t lane = 0; lane < copies_.size(); ++lane) {
        for (size_t v = 0; v < 2 * units(); ++v) copy(lane).w(s)[v] = w(s)[v];
        copy(lane).rates(s) = rates;
      }
    });
  }

  // Averages u_bar over the lanes. Their changes to w are added where each visited the column only
  // a few times, and averaged where each had time to settle it alone. `share` is the part of a
  // sweep that one lane has taken. At the end of a sweep, u_bar gets the changes that were held
  // back.
  void Merge(double share, bool sweep_ends, double relaxation) {
    constexpr double kFewVisits = 8;
    const double few = kFewVisits / share, held_back = sweep_ends ? 1 / relaxation - 1 : 0;
    const size_t lanes = copies_.size();
    team_.ForEach(slots_, [&, few, held_back, lanes, lane_share = 1.0 / lanes](size_t s) {
      const double count = columns_[s].count;
      for (size_t v = 0; v < units(); ++v) {
        Unit own = w(s)[v], u_bar = w(s)[units() + v], &before = w(s)[2 * units() + v];
        Unit moved{}, changed{}, low{}, high{}, visitors{};
        for (size_t lane = 0; lane < lanes; ++lane) {
          const Unit theirs = copy(lane).w(s)[v], change = copy(lane).u_bar(s)[v] - u_bar;
          visitors += (theirs != own) | (change != 0) ? Unit{} + 1 : Unit{};
          moved += theirs - own, changed += change;
          low = AtMost(low, theirs), high = AtLeast(high, theirs);
        }
        own += moved * (few + count) / (few + count * AtLeast(visitors, 1.0));
        // The sum must not cross zero unless a lane did.
        own = AtLeast(own, low < 0 ? Unit{} - HUGE_VAL : Unit{});
        own = AtMost(own, high > 0 ? Unit{} + HUGE_VAL : Unit{});
        if (limits_.limits) own = limits_.Bounded(s, v, own);
        u_bar += changed * lane_share;
        u_bar += held_back * (u_bar - before);
        w(s)[v] = own, w(s)[units() + v] = u_bar, before = sweep_ends ? u_bar : before;
        for (size_t lane = 0; lane < lanes; ++lane) {
          copy(lane).w(s)[v] = own, copy(lane).u_bar(s)[v] = u_bar;
        }
      }
    });
  }

  // Σ Δw² / step since the last call, for the unscaled steps.
  double Movement() {
    return team_.Sum(slots_, [&](size_t s) {
      Unit sum{}, *mark = marks_.data() + s * units();
      for (size_t v = 0; v < units(); ++v) {
        sum += (w(s)[v] - mark[v]) * (w(s)[v] - mark[v]), mark[v] = w(s)[v];
      }
      return SumOf(sum) / std::max(columns_[s].step, 1e-300);
    });
  }

  // The penalty's part of the duality gap, at w and u_bar.
  double PenaltyGap() {
    std::vector<SweepProx::GapSums<Margins>> parts(team_.size());
    team_.Run([&, prox = prox_](size_t lane) {
      const auto [begin, end] = Share(slots_ - 1, lane, team_.size());
      auto sums = parts[lane];
      for (size_t s = begin; s < end; ++s) {
        for (size_t v = 0; v < units(); ++v) {
          const Unit slope = columns_[s].step > 0 ? w(s)[units() + v] : Unit{};
          if (!limits_.limits) {
            prox.AddToGap(sums, columns_[s].factor, w(s)[v], slope);
            continue;
          }
          prox.AddToGap(sums, columns_[s].factor, w(s)[v], slope, limits_.ridge(s),
                        limits_.lower(s)[v], limits_.upper(s)[v]);
        }
      }
      parts[lane] = sums;
    });
    return prox_.Gap(parts);
  }

 private:
  size_t units() const { return margins_.units(); }

  Team& team_;
  const Margins margins_;
  const SweepProx prox_;
  const size_t slots_;
  Scratch<Column> columns_;
  Units<Margins> merged_, marks_, limit_units_;
  const Slots<Margins> limits_;  // It has no coordinates.
  std::vector<Units<Margins>> copies_;
};

}  // namespace sagapp
