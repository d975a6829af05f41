// The working set's coordinates, with a copy for each lane. The intercept has the last slot.
#pragma once

#include <vector>

#include "engine/update.h"

namespace sagapp {

template <class Margins, class Penalty>
class Replicas {
 public:
  using Unit = typename Margins::Unit;

  struct Column {
    double step, count, factor;
  };

  // describe(slot, w, u_bar, support) fills those three, and gives the Column. The last is null
  // unless the penalty has a support.
  Replicas(Team& team, Margins margins, const Penalty& penalty, size_t slots, auto&& describe)
      : team_(team),
        margins_(margins),
        penalty_(penalty),
        slots_(slots),
        columns_(slots),
        merged_(3 * slots * units()),
        marks_(slots * units()),
        support_(penalty.support ? slots * units() : 0) {
    for (size_t lane = 0; lane < team.size(); ++lane) {
      copies_.emplace_back(slots * Slots<Margins>{margins, nullptr, nullptr}.size());
    }
    team_.ForEach(slots_, [&](size_t s) {
      Unit *own = w(s), *u_bar = own + units(), *before = u_bar + units();
      Column& column = columns_[s] = describe(s, own, u_bar, support(s));
      column.count = std::max(column.count, 1.0);
      column.factor = column.factor > Penalty::kFree ? column.factor : Penalty::kFree;
      for (size_t v = 0; v < units(); ++v) {
        before[v] = u_bar[v] /= column.factor, marks_.data()[s * units() + v] = own[v];
      }
    });
  }

  Slots<Margins> copy(size_t lane) const { return {margins_, copies_[lane].data(), support(0)}; }

  // The merged weights. After them come u_bar, and u_bar as it was when the sweep began.
  Unit* w(size_t slot) const { return merged_.data() + 3 * slot * units(); }

  // Fills the copies, with the steps multiplied by `scale`, for a problem of n rows.
  void Start(double scale, double n) {
    team_.ForEach(slots_, [&, prox = penalty_.prox()](size_t s) {
      const auto [step, count, factor] = columns_[s];
      const double length = scale * step * n * factor / count;
      const Rates rates{s + 1 < slots_ ? prox.Drift(length) : length, float(count + 1),
                        float(1 / factor)};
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
    std::vector<typename Penalty::template GapSums<Margins>> parts(team_.size());
    team_.Run([&, penalty = penalty_](size_t lane) {
      const auto [begin, end] = Share(slots_ - 1, lane, team_.size());
      auto sums = parts[lane];
      for (size_t s = begin; s < end; ++s) {
        for (size_t v = 0; v < units(); ++v) {
          const Unit slope = columns_[s].step > 0 ? w(s)[units() + v] : Unit{};
          penalty.AddToGap(sums, columns_[s].factor, w(s)[v],
                           penalty.support ? slope * support(s)[v] : slope);
        }
      }
      parts[lane] = sums;
    });
    return penalty_.Gap(parts);
  }

 private:
  size_t units() const { return margins_.units(); }
  Unit* support(size_t s) const {
    return penalty_.support ? support_.data() + s * units() : nullptr;
  }

  Team& team_;
  const Margins margins_;
  const Penalty penalty_;
  const size_t slots_;
  Scratch<Column> columns_;
  Units<Margins> merged_, marks_, support_;
  std::vector<Units<Margins>> copies_;
};

}  // namespace sagapp
