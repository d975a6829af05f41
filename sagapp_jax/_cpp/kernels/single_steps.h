// Algorithm 1 with batches of one, and lazy updates. Twin of _primitives/plain/steps.py.
#pragma once

#include "lazy_prox.h"
#include "rows.h"
#include "sampling.h"

namespace sagapp {

// The coordinates as JAX holds them.
template <class T>
struct SplitCoordinates {
  T *weights, *means;
  int32_t* stamps;

  T& w(size_t j) const { return weights[j]; }
  T& u_bar(size_t j) const { return means[j]; }
  int32_t& stamp(size_t j) const { return stamps[j]; }
  SAGAPP_INLINE void Fetch(size_t j) const {
    Prefetch(weights + j), Prefetch(means + j), Prefetch(stamps + j);
  }
};

// Each coordinate within one cache line: worth the copy for a long run.
template <class T>
struct PackedCoordinates {
  struct alignas(4 * sizeof(T)) Record {
    T w, u_bar;
    int32_t stamp;
  };
  Record* records;

  T& w(size_t j) const { return records[j].w; }
  T& u_bar(size_t j) const { return records[j].u_bar; }
  int32_t& stamp(size_t j) const { return records[j].stamp; }
  SAGAPP_INLINE void Fetch(size_t j) const { PrefetchFar(records + j); }
};

template <class From, class To>
void CopyCoordinates(From from, To to, size_t d) {
  for (size_t j = 0; j < d; ++j) {
    to.w(j) = from.w(j), to.u_bar(j) = from.u_bar(j), to.stamp(j) = from.stamp(j);
  }
}

template <class T>
struct StepPlan {
  double step_size, intercept_step, l1, l2;
  Key key;
  uint64_t first_draw;
  int64_t clock, count;
  T *table, *intercept, *table_mean;
};

template <class Loss, class T, class Coordinates, class Prox>
void StepThrough(const Rows<T> rows, const Samples<T> samples, const StepPlan<T> plan,
                 const Coordinates at, const Prox prox) {
  // A row passes through three stages of prefetching: its offsets, its entries, its coordinates.
  constexpr int64_t kOffsets = 20, kEntries = 10, kCoordinates = 3, kRing = 32;
  uint32_t drawn[kRing];
  const double step = plan.step_size, inverse_n = 1.0 / rows.n;
  double intercept = *plan.intercept, table_mean = *plan.table_mean;

  for (int64_t t = -kOffsets; t < plan.count; ++t) {
    auto due = [&](int64_t ahead) { return t + ahead >= 0 && t + ahead < plan.count; };
    if (due(kOffsets)) {
      const size_t i = drawn[(t + kOffsets) % kRing] =
          RandomRow(plan.key, plan.first_draw + (t + kOffsets), rows.n);
      Prefetch(rows.offsets + i), Prefetch(rows.value_offsets + i), Prefetch(plan.table + i);
      Prefetch(&samples.labels[i]), Prefetch(&samples.weights[i]);
    }
    if (due(kEntries)) rows[drawn[(t + kEntries) % kRing]].PrefetchEntries();
    if (due(kCoordinates)) {
      const Row<T> next = rows[drawn[(t + kCoordinates) % kRing]];
      next.Unrolled([&](size_t j, size_t) { at.Fetch(rows.Checked(j)); });
    }
    if (t < 0) continue;

    const size_t i = drawn[t % kRing];
    const Row<T> row = rows[i];  // The last stage checked its columns.
    const int64_t now = plan.clock + t;
    const double margin = intercept + row.Dot([&](size_t j) {
      return at.w(j) = prox(at.w(j), step * at.u_bar(j), double(now - at.stamp(j)));
    });
    const T gradient = samples.weights[i] * Loss::Derivative(margin, samples.labels[i]);
    const double change = double{gradient} - plan.table[i];
    plan.table[i] = gradient;
    row.ForEach(change, [&](size_t j, double correction) {
      const double u_bar = at.u_bar(j);
      at.w(j) = prox.Once(at.w(j) - step * (correction + u_bar));
      at.u_bar(j) = u_bar + correction * inverse_n;
      at.stamp(j) = int32_t(now + 1);
    });
    intercept -= plan.intercept_step * (change + table_mean);
    table_mean += change * inverse_n;
  }
  *plan.intercept = intercept, *plan.table_mean = table_mean;
}

template <class Loss, class T>
void SingleSteps(const Rows<T>& rows, const Samples<T>& samples, const StepPlan<T>& plan,
                 SplitCoordinates<T> split) {
  auto run = [&](auto coordinates) {
    WithLazyProx(plan.step_size * plan.l1, plan.step_size * plan.l2, [&](auto prox) {
      WithBestInstructions([&] { StepThrough<Loss>(rows, samples, plan, coordinates, prox); });
    });
  };
  const double entries_read = double(plan.count) * rows.num_entries / rows.n;
  if (entries_read < 4.0 * rows.d) return run(split);
  Scratch<typename PackedCoordinates<T>::Record> records(rows.d);
  const PackedCoordinates<T> packed{records.data()};
  CopyCoordinates(split, packed, rows.d);
  run(packed);
  CopyCoordinates(packed, split, rows.d);
}

// Applies the pending updates to every weight.
template <class T>
void CatchUp(size_t d, double step, double l1, double l2, int64_t clock, const T* u_bar,
             const int32_t* stamps, T* w) {
  WithLazyProx(step * l1, step * l2, [=](auto prox) {
    WithBestInstructions([=] {
      for (size_t j = 0; j < d; ++j) w[j] = prox(w[j], step * u_bar[j], double(clock - stamps[j]));
    });
  });
}

}  // namespace sagapp
