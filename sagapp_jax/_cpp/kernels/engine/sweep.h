// Sweeps over the working set, and the controller of their step. Twin of
// _primitives/plain/sweep.py.
//
// Each lane steps through its own rows with its own copy of the coordinates, and the copies are
// merged at fixed points, so the result does not depend on timing. A lane counts each change in the
// table once for every lane, as if the others saw the same: otherwise each would correct the whole
// error in u_bar, and together they would overshoot.
#pragma once

#include "engine/replicas.h"
#include "engine/sweep_plan.h"
#include "engine/sweep_steps.h"

namespace sagapp {

// Returns Σ (a row's step) · Δ² for the table's changes since the last call. The last call also
// writes each row's step times its curvature.
template <class Loss, class Order, class T>
double TableMovement(Order& order, size_t n, const LossOptions& options, double scale,
                     T* step_curvature) {
  Team& team = order.packers();
  std::vector<double> sums(team.size());
  team.Run([&](size_t lane) {
    Loss loss(options);
    PerMargin old(loss.margins);
    double sum = 0;
    const auto visit = [&](size_t i, double label, double weight, double step, auto* a, T* mark) {
      Load(loss.margins, mark, old), Store(loss.margins, a, mark, weight);
      double moved = 0;
      for (size_t v = 0; v < loss.margins.units(); ++v) {
        moved += SumOf((old[v] - weight * a[v]) * (old[v] - weight * a[v]));
      }
      sum += weight > 0 ? scale * step / weight * moved : 0;
      if (step_curvature) step_curvature[i] = scale * step * loss.MaxCurvature(a, label);
    };
    order.ForEachRow(Share(n, lane, team.size()), visit);
    sums[lane] = sum;
  });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

// `order` holds the rows, and says which a lane takes when: see Resident and Streamed. Means are
// over `height` rows, of which those after the first n have no weight.
template <class Loss, class Order, class T>
void Sweeps(Order& order, size_t n, size_t height, const Selection& chosen,
            const LossOptions& options, const Penalty<T>& penalty, const SweepPlan<T>& plan) {
  using Margins = typename Loss::Margins;
  using Unit = typename Margins::Unit;
  const Margins margins{options.margins};
  Team& team = order.team();
  const size_t lanes = team.size(), merges = order.merges(), width = chosen.width;
  using Column = typename Replicas<Margins>::Column;
  const auto describe = [&](size_t slot, Unit* w, Unit* u_bar) -> Column {
    if (slot == width) {
      Load(margins, plan.intercept, w), Load(margins, plan.table_mean, u_bar);
      return {plan.intercept_step, plan.rows, 1, 0};
    }
    const size_t j = chosen.Column(slot), at = j * margins.count;
    Load(margins, plan.w + at, w), Load(margins, plan.u_bar + at, u_bar);
    return {plan.steps[j], plan.counts[j], penalty.Factor(j),
            penalty.ridges ? penalty.ridges[j] : 0};
  };
  const auto bound = [&](size_t slot, double* lower, double* upper) {
    for (size_t k = 0; k < margins.count; ++k) {
      lower[k] = slot == width ? -HUGE_VAL : penalty.Lower(chosen.Column(slot), k);
      upper[k] = slot == width ? HUGE_VAL : penalty.Upper(chosen.Column(slot), k);
    }
  };
  const auto [prox, limited] = penalty.ProxFor(chosen.columns, margins.count);
  Replicas<Margins> replicas(team, margins, prox, limited, width + 1, describe, bound);
  const Update update{prox, 1.0 / height, plan.relaxation * lanes};

  double scale = *plan.scale, gap = INFINITY;
  int32_t done = 0;
  const auto unfinished = [&] {
    return done < plan.max_sweeps && (done < plan.window || gap > plan.target);
  };
  while (unfinished()) {
    replicas.Start(scale, height);
    int32_t taken = 0;
    for (; taken < plan.window && unfinished(); ++taken, ++done) {
      order.Shuffle(plan.first_sweep + done);
      for (size_t merge = 0; merge < merges; ++merge) {
        team.Run([&](size_t lane) {
          order.ForEachStretch(lane, merge, [&](const auto& working, const Stretch& stretch) {
            SweepSteps<Loss>(options, working, stretch, replicas.copy(lane), width, update, scale);
          });
        });
        replicas.Merge(1.0 / (merges * lanes), merge + 1 == merges, plan.relaxation);
      }
      gap = replicas.PenaltyGap();
    }
    T* const step_curvature = unfinished() ? nullptr : plan.step_curvature;
    const double primal = replicas.Movement() / scale;
    const double dual = TableMovement<Loss>(order, n, options, scale, step_curvature);
    if (taken > 1 && primal > 0 && dual >= 0) {
      scale *= std::pow(Clip(plan.balance * primal / dual, 1e-2, 1e2), plan.gain);
    }
  }
  team.ForEach(chosen.columns.size(), [&](size_t k) {
    const size_t j = chosen.columns[k];
    Store(margins, replicas.w(chosen.in_place ? j : k), plan.w + j * margins.count);
  });
  Store(margins, replicas.w(width), plan.intercept);
  *plan.scale = scale, *plan.penalty_gap = gap, *plan.sweeps = done;
}

}  // namespace sagapp
