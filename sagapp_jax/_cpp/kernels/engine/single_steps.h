// Algorithm 1 with batches of one, and lazy updates. Twin of _primitives/plain/steps.py.
#pragma once

#include "engine/lazy_state.h"

namespace sagapp {

template <class Loss, class T, class Coordinates, class Prox>
void StepThrough(const Rows<T> rows, const Samples<T> samples, const StepPlan<T> plan,
                 const Coordinates at, const Prox prox) {
  const Lookahead<T, Coordinates> look{rows, samples, plan.table, at};
  Loss loss(samples.options);
  const auto margins = loss.margins;
  constexpr size_t kRing = 32;
  uint32_t drawn[kRing];
  const double step = plan.step_size, share = plan.remember / rows.n;
  PerMargin z(margins), intercept(margins), table_mean(margins);
  Load(margins, plan.intercept, intercept), Load(margins, plan.table_mean, table_mean);

  for (int64_t t = -look.kOffsets; t < plan.count; ++t) {
    if (const int64_t next = t + look.kOffsets; next < plan.count) {
      drawn[next % kRing] = RandomRow(plan.key, plan.first_draw + next, rows.n);
    }
    look(t, plan.count, [&](size_t k) { return drawn[k % kRing]; });
    if (t < 0) continue;

    const size_t i = drawn[t % kRing];
    const Row<T> row = rows[i];
    const int64_t now = plan.clock + t;
    for (size_t k = 0; k < margins.count; ++k) {
      Numbers(z)[k] = Numbers(intercept)[k] + row.Dot([&](size_t j) {
        return at.w(j, k) = prox(j, at.w(j, k), step * at.u_bar(j, k), double(now - at.stamp(j)));
      });
    }
    AddOffsets(margins, samples.Offsets(i), Numbers(z));
    loss.Slopes(samples.labels[i], z);
    for (size_t k = 0; k < margins.count; ++k) {
      const T gradient = samples.weights[i] * Numbers(z)[k];
      const double change = double{gradient} - plan.table[i * margins.count + k];
      if (plan.remember) plan.table[i * margins.count + k] = gradient;
      row.ForEach(change, [&](size_t j, double correction) {
        const double u_bar = at.u_bar(j, k);
        at.w(j, k) = prox.Once(j, at.w(j, k) - step * (correction + u_bar));
        at.u_bar(j, k) = u_bar + correction * share;
        at.stamp(j) = int32_t(now + 1);
      });
      Numbers(intercept)[k] -= plan.intercept_step * (change + Numbers(table_mean)[k]);
      Numbers(table_mean)[k] += change * share;
    }
  }
  Store(margins, intercept, plan.intercept), Store(margins, table_mean, plan.table_mean);
}

template <class Loss, class T>
void SingleSteps(const Rows<T>& rows, const Samples<T>& samples, const auto& penalty,
                 const StepPlan<T>& plan) {
  const typename Loss::Margins margins{samples.options.margins};
  WithLazyState<Loss>(rows, margins, penalty, plan, plan.count, [&](auto coordinates, auto prox) {
    StepThrough<Loss>(rows, samples, plan, coordinates, prox);
  });
}

}  // namespace sagapp
