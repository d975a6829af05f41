// Algorithm 1 with batches of any size. Twin of _primitives/plain/batches.py, which explains it.
#pragma once

#include <span>
#include <vector>

#include "engine/lazy_state.h"

namespace sagapp {

struct BatchLaw {
  std::span<const int32_t> sizes;
  const uint32_t* bounds;
  bool lazy;

  uint32_t Size(Key key, uint64_t counter, size_t n) const {
    const uint32_t bits = sizes.size() > 1 ? RandomBits(key, counter, 6) : 0;
    const int32_t size = sizes[std::lower_bound(bounds, bounds + sizes.size() - 1, bits) - bounds];
    if (size < 1 || size_t(size) > n) throw std::out_of_range("a batch size is not within 1..n");
    return size;
  }
};

// The rows of some consecutive batches: enough for prefetching to run on across their ends.
struct Queue {
  static constexpr size_t kRows = 2048;
  std::vector<uint32_t> rows, sizes;

  void Fill(const BatchLaw& law, Key key, uint64_t first_draw, size_t most_draws, size_t n) {
    rows.clear(), sizes.clear();
    while (sizes.size() < most_draws && rows.size() < kRows) {
      const uint64_t counter = first_draw + sizes.size();
      const uint32_t size = sizes.emplace_back(law.Size(key, counter, n));
      rows.resize(rows.size() + size);
      BatchRows(key, counter, n, size, rows.data() + rows.size() - size);
    }
  }
};

// Returns the number of rows read.
template <class Loss, bool kLazy, class T, class Coordinates, class Prox>
int64_t StepThroughBatches(const Rows<T> rows, const Samples<T> samples, const StepPlan<T> plan,
                           const BatchLaw law, const Coordinates at, const Prox prox) {
  const Lookahead<T, Coordinates> look{rows, samples, plan.table, at};
  Loss loss(samples.options);
  const auto margins = loss.margins;
  const size_t count = margins.count;
  const double step = plan.step_size, share = plan.remember / rows.n;
  PerMargin z(margins), intercept(margins), table_mean(margins);
  Load(margins, plan.intercept, intercept), Load(margins, plan.table_mean, table_mean);
  Queue queue;
  std::vector<double> changes;
  int64_t read = 0;

  for (int64_t draw = 0; draw < plan.count; read += queue.rows.size()) {
    queue.Fill(law, plan.key, plan.first_draw + draw, plan.count - draw, rows.n);
    const int64_t queued = queue.rows.size();
    changes.resize(queued * count);
    auto row_at = [drawn = queue.rows.data()](size_t t) { return drawn[t]; };
    int64_t t = -look.kOffsets;
    for (const uint32_t size : queue.sizes) {
      const int64_t begin = std::max<int64_t>(t, 0), end = begin + size, now = plan.clock + draw++;
      for (; t < end; ++t) {
        look(t, queued, row_at);
        if (t < 0) continue;
        const size_t i = row_at(t);
        for (size_t k = 0; k < count; ++k) {
          Numbers(z)[k] = Numbers(intercept)[k] + rows[i].Dot([&](size_t j) {
            if constexpr (kLazy) {
              const double missed = now - at.stamp(j);
              if (k + 1 == count) at.stamp(j) = int32_t(now);
              at.w(j, k) = prox(j, at.w(j, k), step * at.u_bar(j, k), missed);
            }
            return at.w(j, k);
          });
        }
        AddOffsets(margins, samples.Offsets(i), Numbers(z));
        loss.Slopes(samples.labels[i], z);
        for (size_t k = 0; k < count; ++k) {
          const T gradient = samples.weights[i] * Numbers(z)[k];
          changes[t * count + k] = double{gradient} - plan.table[i * count + k];
          if (plan.remember) plan.table[i * count + k] = gradient;
        }
      }
      const double kick = step * (1.0 / size - share);
      for (size_t k = 0; k < count; ++k) {
        double total = 0;
        for (int64_t r = begin; r < end; ++r) {
          if (size > Queue::kRows) look(r, end, row_at);  // These rows have left the cache.
          total += changes[r * count + k];
          rows[row_at(r)].ForEach(changes[r * count + k], [&](size_t j, double correction) {
            at.w(j, k) -= kick * correction, at.u_bar(j, k) += share * correction;
          });
        }
        if constexpr (!kLazy) {
#pragma omp simd
          for (size_t j = 0; j < rows.d; ++j) {
            at.w(j, k) = prox.Once(j, at.w(j, k) - step * at.u_bar(j, k));
          }
        }
        Numbers(intercept)[k] -= plan.intercept_step * (total / size + Numbers(table_mean)[k]);
        Numbers(table_mean)[k] += total * share;
      }
    }
  }
  Store(margins, intercept, plan.intercept), Store(margins, table_mean, plan.table_mean);
  return read;
}

template <class Loss, class T>
int32_t BatchSteps(const Rows<T>& rows, const Samples<T>& samples, const auto& penalty,
                   const StepPlan<T>& plan, const BatchLaw& law) {
  if (law.sizes.empty()) throw std::invalid_argument("there are no batch sizes");
  if (plan.count <= 0) return 0;
  using Margins = typename Loss::Margins;
  const double likely = double(plan.count) * law.Size(plan.key, plan.first_draw, rows.n);
  int64_t read = 0;
  const auto take = [&]<bool kLazy>(std::bool_constant<kLazy>) {
    WithLazyState<Loss, kLazy>(
        rows, Margins{samples.options.margins}, penalty, plan, likely, [&](auto at, auto prox) {
          read = StepThroughBatches<Loss, kLazy>(rows, samples, plan, law, at, prox);
        });
  };
  law.lazy ? take(std::true_type{}) : take(std::false_type{});
  return std::min<int64_t>(read, 1 << 30);
}

}  // namespace sagapp
