// Sweeps over the working set with K classes. They go as those of sweeps.h do, with the same plan.
#pragma once

#include "class_sweep_steps.h"
#include "sweeps.h"

namespace sagapp {

template <class T>
Selection SelectForClasses(AnyClasses classes, const Rows<T>& rows, const SweepPlan<T>& plan) {
  Selection chosen(rows, plan.steps, plan.counts);
  // Rows that are read where they lie need a slot for every column, which may outweigh a copy.
  const double idle_slots = 48.0 * classes.width() * (rows.d - chosen.columns.size());
  chosen.in_place &= idle_slots < 4.0 * chosen.entries + sizeof(T) * rows.num_values;
  return chosen;
}

template <class T>
void ClassSweeps(AnyClasses classes, const Rows<T>& rows, const Samples<T>& samples,
                 const SweepPlan<T>& plan, size_t threads) {
  if (plan.Skipped(rows.n)) return;
  constexpr size_t kMostLanes = 8, kNearCache = 1 << 19;
  const size_t count = classes.count, fours = classes.fours();
  const Selection chosen = SelectForClasses(classes, rows, plan);
  const size_t width = chosen.in_place ? rows.d : chosen.columns.size();
  const auto column = [&](size_t slot) { return chosen.in_place ? slot : chosen.columns[slot]; };
  const size_t extent = samples.Extent(rows.n), work = (chosen.entries + 16 * extent) * fours;

  Team packers(UsefulLanes(threads, rows.num_entries + 4 * rows.n * fours, 0));
  // The headers have room for one gradient, which goes unused.
  const WorkingRows<T, uint32_t> working(packers, rows, samples, chosen, plan.table, plan.steps,
                                         plan.intercept_step);
  const Fours gradients(rows.n * fours);
  packers.ForEach(rows.n, [&](size_t i) {
    const double weight = samples.weights[i];
    Load(classes, plan.table + i * count, gradients.data() + i * fours,
         weight > 0 ? 1 / weight : 0);
  });

  Team team(UsefulLanes(std::min(threads, kMostLanes), work, 300'000 + 4 * width * fours));
  const size_t lanes = team.size();
  const size_t merges =
      lanes == 1 ? 1 : Clip<size_t>(work / (16 * lanes * width * fours + 50'000), 1, 32);
  const auto describe = [&](size_t slot, Four* w, Four* u_bar) -> ClassReplicas::Column {
    if (slot == width) {
      Load(classes, plan.intercept, w), Load(classes, plan.table_mean, u_bar);
      return {plan.intercept_step, plan.intercept_count, 0};
    }
    const size_t j = column(slot);
    Load(classes, plan.w + j * count, w), Load(classes, plan.u_bar + j * count, u_bar);
    return {plan.steps[j], plan.counts[j], plan.penalty.Factor(j)};
  };
  ClassReplicas replicas(team, classes, width + 1, rows.n, describe);

  double scale = *plan.scale, slack = INFINITY;
  int32_t done = 0;
  const auto stretch = [&](size_t merge, size_t lane) -> ClassStretch<T> {
    const Shuffle shuffle(plan.key, plan.first_sweep + done, extent);
    return {.shuffle = shuffle,
            .positions = Share(shuffle.span(), merge * lanes + lane, merges * lanes),
            .n = extent,
            .intercept_slot = width,
            .scale = scale,
            .immediacy = plan.immediacy * lanes / rows.n,
            .positive = plan.penalty.positive,
            .fetch_coordinates = 2 * width * fours * sizeof(Four) > kNearCache,
            .rows = working.data(),
            .rates = replicas.rates(),
            .gradients = gradients.data(),
            .coordinates = replicas.copy(lane)};
  };
  // Writes the table and the stiffness, and returns how far the table has moved.
  const auto table_movement = [&] {
    std::vector<double> sums(packers.size());
    packers.Run([&](size_t lane) {
      PerClass old(classes);
      double sum = 0;
      const auto [begin, end] = Share(rows.n, lane, packers.size());
      for (size_t i = begin; i < end; ++i) {
        const double weight = working.data()[i].weight, reach = scale * working.data()[i].reach;
        const Four* gradient = gradients.data() + i * fours;
        Load(classes, plan.table + i * count, old);
        Store(classes, gradient, plan.table + i * count, weight);
        Four moved{};
        for (size_t v = 0; v < fours; ++v) old[v] -= weight * gradient[v], moved += old[v] * old[v];
        plan.stiffness[i] = reach * Steepness(classes, gradient);
        sum += weight > 0 ? reach / weight * SumOf(moved) : 0;
      }
      sums[lane] = sum;
    });
    return std::accumulate(sums.begin(), sums.end(), 0.0);
  };
  const auto unfinished = [&] {
    return done < plan.max_sweeps && (done < plan.window || slack > plan.target);
  };
  while (unfinished()) {
    replicas.SetScale(scale, plan.penalty.l1, plan.penalty.l2);
    int32_t taken = 0;
    for (; taken < plan.window && unfinished(); ++taken, ++done) {
      for (size_t merge = 0; merge < merges; ++merge) {
        WithClasses(count, [&](auto known) {
          team.Run([&](size_t lane) { ClassSweepSteps(known, stretch(merge, lane)); });
        });
        replicas.Merge(1.0 / (merges * lanes), merge + 1 == merges, plan.immediacy);
      }
      slack = replicas.Slack(plan.penalty);
    }
    const double primal = replicas.Movement() / scale, dual = table_movement();
    if (taken > 1 && primal > 0 && dual > 0) {
      scale *= std::pow(Clip(plan.balance * primal / dual, 1e-2, 1e2), plan.gain);
    }
  }

  team.ForEach(width + 1, [&](size_t s) {
    Store(classes, replicas.merged(s), s < width ? plan.w + column(s) * count : plan.intercept);
  });
  *plan.scale = scale, *plan.slack = slack, *plan.sweeps_done = done;
}

}  // namespace sagapp
