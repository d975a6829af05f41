// Sweeps over the working set, and the controller of their step. Twin of
// _primitives/plain/sweep.py.
//
// Each lane steps through its own rows with its own copy of the coordinates, and the copies are
// merged at fixed points, so the result does not depend on timing. A lane counts each change in the
// table once for every lane, as if the others saw the same: otherwise each would correct the whole
// error in u_bar, and together they would overshoot. On a mesh, every device has its own lanes.
#pragma once

#include "engine/replicas.h"
#include "engine/sweep_plan.h"
#include "engine/sweep_steps.h"

namespace sagapp {

// Returns Σ (a row's step) · Δ² for the table's changes since the last call.
template <class Order, class Margins>
double TableMovement(Order& order, size_t n, Margins margins, double scale) {
  Team& team = order.packers();
  std::vector<double> sums(team.size());
  team.Run([&](size_t lane) {
    PerMargin old(margins);
    double sum = 0;
    order.ForEachRow(Share(n, lane, team.size()),
                     [&](double weight, double step, auto* a, auto* mark) {
                       Load(margins, mark, old), Store(margins, a, mark, weight);
                       double moved = 0;
                       for (size_t v = 0; v < margins.units(); ++v) {
                         moved += SumOf((old[v] - weight * a[v]) * (old[v] - weight * a[v]));
                       }
                       sum += weight > 0 ? scale * step / weight * moved : 0;
                     });
    sums[lane] = sum;
  });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

// `order` holds the rows, and says which a lane takes when: see Resident and Streamed. Means are
// over `height` rows on all devices. Here, those after the first n have no weight.
template <class Loss, class Order, class T>
void Sweeps(Order& order, size_t n, size_t height, const Selection& chosen,
            const LossOptions& options, const Penalty<T>& penalty, const SweepPlan<T>& plan) {
  using Margins = typename Loss::Margins;
  using Unit = typename Margins::Unit;
  const Margins margins{options.margins};
  Team& team = order.team();
  const size_t merges = order.merges(), width = chosen.width;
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
  Replicas<Margins> replicas(team, plan.peers, margins, prox, limited, width + 1, merges, describe,
                             bound);
  const Update update{prox, 1.0 / height, plan.relaxation * replicas.lanes()};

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
        replicas.Merge(merge + 1, plan.relaxation);
      }
      gap = replicas.PenaltyGap();
    }
    const double primal = replicas.Movement() / scale;
    const double dual = plan.peers.count * plan.peers.Mean(TableMovement(order, n, margins, scale));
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
