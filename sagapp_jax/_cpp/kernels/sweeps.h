// Sweeps over the working set, on one lane or several. Twin of _primitives/plain/sweep.py.
//
// Each lane steps through its own rows with its own copy of the coordinates, and the copies are
// merged at fixed points, so the result does not depend on timing. A lane counts each change in the
// table once for every lane, as if the others saw the same: otherwise each would correct the whole
// error in u_bar, and together they would overshoot.
#pragma once

#include <cmath>

#include "replicas.h"
#include "sweep_steps.h"

namespace sagapp {

template <class T>
struct SweepPlan {
  const T *steps, *counts, *u_bar;
  double intercept_step, intercept_count;
  const T* table_mean;
  Penalty<T> penalty;
  double target, gain, balance, immediacy;
  Key key;
  uint64_t first_sweep;
  int32_t max_sweeps, window;
  T *w, *intercept, *table, *scale, *stiffness, *slack;
  int32_t* sweeps_done;

  // Whether there is nothing to do, in which case this writes the results.
  bool Skipped(size_t n) const {
    if (max_sweeps > 0 && window > 0) return false;
    std::fill_n(stiffness, n, 0);
    *slack = INFINITY, *sweeps_done = 0;
    return true;
  }
};

inline size_t SweepLanes(size_t threads, size_t work, size_t width) {
  constexpr size_t kMostLanes = 8;  // More lanes need more sweeps.
  return UsefulLanes(std::min(threads, kMostLanes), work, 300'000 + 4 * width);
}

// In a sweep.
inline size_t Merges(size_t lanes, size_t work, size_t width) {
  return lanes == 1 ? 1 : Clip<size_t>(work / (16 * lanes * width + 50'000), 1, 32);
}

// The coordinates and the scale, whichever way the rows are held.
template <class Loss, class T>
class Sweeper {
 public:
  Sweeper(Team& team, size_t n, size_t d, const Selection& chosen, LossShape shape,
          const SweepPlan<T>& plan)
      : plan_(plan),
        chosen_(chosen),
        shape_(shape),
        lanes_(team.size()),
        width_(chosen.in_place ? d : chosen.columns.size()),
        update_{plan.penalty.positive ? -1e300 : -plan.penalty.l1, plan.penalty.l1, plan.penalty.l2,
                1.0 / n, plan.immediacy * lanes_},
        replicas_(team, width_ + 1, n, plan.penalty.l2, [&](size_t slot) -> Replicas::Slot {
          if (slot == width_)
            return {*plan.intercept, *plan.table_mean, plan.intercept_step, plan.intercept_count,
                    1};
          const size_t j = chosen.in_place ? slot : chosen.columns[slot];
          return {plan.w[j], plan.u_bar[j], plan.steps[j], plan.counts[j], plan.penalty.Factor(j)};
        }) {}

  // Steps through those of `count` rows that the shuffle has at these positions.
  template <class Index>
  void Steps(size_t lane, WorkingRow<T, Index>* rows, size_t count, const Shuffle& shuffle,
             Range positions) const {
    constexpr size_t kNearCache = 1 << 19;
    const Stretch stretch{shuffle, positions, count, scale_, update_, shape_};
    Coordinate *copy = replicas_.copy(lane), &intercept = copy[width_];
    width_ * sizeof(Coordinate) > kNearCache
        ? SweepSteps<Loss, true>(rows, copy, intercept, stretch)
        : SweepSteps<Loss, false>(rows, copy, intercept, stretch);
  }

  void Merge(size_t merge, size_t merges) {
    replicas_.Merge(1.0 / (merges * lanes_), merge + 1 == merges, plan_.immediacy);
  }

  // Calls sweep(its number) as often as the plan asks, and writes all but the rows' results. After
  // each window, settle(scale) returns how far the table has moved in it.
  template <class Sweep, class Settle>
  void Run(Sweep&& sweep, Settle&& settle) {
    double slack = INFINITY;
    int32_t done = 0;
    auto unfinished = [&] {
      return done < plan_.max_sweeps && (done < plan_.window || slack > plan_.target);
    };
    while (unfinished()) {
      replicas_.Start(scale_);
      int32_t taken = 0;
      for (; taken < plan_.window && unfinished(); ++taken, ++done) {
        sweep(plan_.first_sweep + done);
        slack = replicas_.Slack(plan_.penalty);
      }
      const double primal = replicas_.Movement() / scale_, dual = settle(scale_);
      if (taken > 1 && primal > 0 && dual > 0) {
        scale_ *= std::pow(Clip(plan_.balance * primal / dual, 1e-2, 1e2), plan_.gain);
      }
    }
    for (size_t k = 0; k < chosen_.columns.size(); ++k) {
      plan_.w[chosen_.columns[k]] = replicas_.w(chosen_.in_place ? chosen_.columns[k] : k);
    }
    *plan_.intercept = replicas_.w(width_);
    *plan_.scale = scale_, *plan_.slack = slack, *plan_.sweeps_done = done;
  }

 private:
  const SweepPlan<T>& plan_;
  const Selection& chosen_;
  const LossShape shape_;
  const size_t lanes_, width_;
  const Update update_;
  Replicas replicas_;
  double scale_ = *plan_.scale;
};

template <class Loss, class Index, class T>
void SweepWith(const Rows<T>& rows, const Samples<T>& samples, const Selection& chosen,
               const SweepPlan<T>& plan, size_t threads) {
  const size_t extent = samples.Extent(rows.n), work = chosen.entries + 16 * extent;
  const size_t width = chosen.in_place ? rows.d : chosen.columns.size();
  Team packers(UsefulLanes(threads, rows.num_entries + 4 * rows.n, 0));
  const WorkingRows<T, Index> working(packers, rows, samples, chosen, plan.table, plan.steps,
                                      plan.intercept_step);
  Team team(SweepLanes(threads, work, width));
  const size_t lanes = team.size(), merges = Merges(lanes, work, width);
  Sweeper<Loss, T> sweeper(team, rows.n, rows.d, chosen, samples.shape, plan);
  auto sweep = [&](uint64_t counter) {
    const Shuffle shuffle(plan.key, counter, extent);
    for (size_t merge = 0; merge < merges; ++merge) {
      team.Run([&](size_t lane) {
        const Range positions = Share(shuffle.span(), merge * lanes + lane, merges * lanes);
        sweeper.Steps(lane, working.data(), extent, shuffle, positions);
      });
      sweeper.Merge(merge, merges);
    }
  };
  const Loss loss(samples.shape);
  sweeper.Run(sweep, [&](double scale) {
    return packers.Sum(rows.n, [&, headers = working.data()](size_t i) {
      const WorkingRow<T, Index>& row = headers[i];
      const double reach = scale * row.reach, entry = row.weight * row.gradient;
      const double moved = entry - std::exchange(plan.table[i], entry);
      plan.stiffness[i] = reach * loss.CurvatureAt(row.gradient, row.label);
      return row.weight > 0 ? reach / row.weight * moved * moved : 0;
    });
  });
}

template <class Loss, class T>
void Sweeps(const Rows<T>& rows, const Samples<T>& samples, const SweepPlan<T>& plan,
            size_t threads) {
  if (plan.Skipped(rows.n)) return;
  const Selection chosen(rows, plan.steps, plan.counts);
  if (chosen.narrow() && !chosen.in_place) {
    SweepWith<Loss, uint16_t>(rows, samples, chosen, plan, threads);
  } else {
    SweepWith<Loss, uint32_t>(rows, samples, chosen, plan, threads);
  }
}

}  // namespace sagapp
