// What the textbook steps share: their state, its layouts, and their prefetching.
#pragma once

#include "data/samples.h"
#include "runtime/sampling.h"

namespace sagapp {

// The coordinates as JAX holds them. The k-th weight of column j is for margin k.
template <class T, class Margins>
struct SplitCoordinates {
  Margins margins;
  T *weights, *means;
  int32_t* stamps;

  T& w(size_t j, size_t k) const { return weights[j * margins.count + k]; }
  T& u_bar(size_t j, size_t k) const { return means[j * margins.count + k]; }
  int32_t& stamp(size_t j) const { return stamps[j]; }
  SAGAPP_INLINE void Fetch(size_t j) const {
    Prefetch(&w(j, 0)), Prefetch(&u_bar(j, 0)), Prefetch(stamps + j);
  }
};

// With one margin, each coordinate within one cache line: worth the copy for a long run.
template <class T>
struct PackedCoordinates {
  struct alignas(4 * sizeof(T)) Record {
    T w, u_bar;
    int32_t stamp;
  };
  Record* records;

  T& w(size_t j, size_t) const { return records[j].w; }
  T& u_bar(size_t j, size_t) const { return records[j].u_bar; }
  int32_t& stamp(size_t j) const { return records[j].stamp; }
  SAGAPP_INLINE void Fetch(size_t j) const { PrefetchFar(records + j); }
};

template <class From, class To>
void CopyCoordinates(From from, To to, size_t d) {
  for (size_t j = 0; j < d; ++j) {
    to.w(j, 0) = from.w(j, 0), to.u_bar(j, 0) = from.u_bar(j, 0), to.stamp(j) = from.stamp(j);
  }
}

template <class T>
struct StepPlan {
  double step_size, intercept_step, remember;
  Key key;
  uint64_t first_draw;
  int64_t clock, count;
  T *w, *u_bar, *table, *intercept, *table_mean;
  int32_t* stamps;
};

// A row passes through three stages, each this many rows before its step.
template <class T, class Coordinates>
struct Lookahead {
  static constexpr int64_t kOffsets = 20, kEntries = 10, kCoordinates = 3;

  Rows<T> rows;
  Samples<T> samples;
  const T* table;
  Coordinates at;

  // Prefetches for the rows after the t-th of `count`, from t = -kOffsets on. This also checks
  // their columns.
  template <class F>
  SAGAPP_INLINE void operator()(int64_t t, int64_t count, F&& row_at) const {
    auto due = [&](int64_t ahead) { return t + ahead >= 0 && t + ahead < count; };
    if (due(kOffsets)) {
      const size_t i = row_at(t + kOffsets);
      Prefetch(rows.offsets + i), Prefetch(rows.value_offsets + i),
          Prefetch(table + i * samples.options.margins);
      Prefetch(&samples.labels[i]), Prefetch(&samples.weights[i]);
    }
    if (due(kEntries)) rows[row_at(t + kEntries)].PrefetchEntries();
    if (due(kCoordinates)) {
      const Row<T> next = rows[row_at(t + kCoordinates)];
      next.Unrolled([&](size_t j, size_t) { at.Fetch(rows.Checked(j)); });
    }
  }
};

// Calls body(coordinates, prox), in the layout that suits a run over so many rows.
template <class Loss, bool kMayPack = true, class T, class Margins>
void WithLazyState(const Rows<T>& rows, Margins margins, const auto& penalty,
                   const StepPlan<T>& plan, double rows_read, auto&& body) {
  const SplitCoordinates<T, Margins> split{margins, plan.w, plan.u_bar, plan.stamps};
  // A variant takes long to compile, so a loss that is seldom stepped so may ask for only one.
  constexpr bool kTuned = !requires { Loss::kOneLazyProx; };
  penalty.template WithLazyProx<kTuned>(plan.step_size, [&]<class Prox>(Prox prox) {
    auto run = [&](auto coordinates) { WithBestInstructions([&] { body(coordinates, prox); }); };
    if constexpr (kMayPack && Prox::kShared && kIsOne<Margins>) {
      if (rows_read * rows.num_entries / rows.n >= 4.0 * rows.d) {
        Scratch<typename PackedCoordinates<T>::Record> records(rows.d);
        const PackedCoordinates<T> packed{records.data()};
        CopyCoordinates(split, packed, rows.d);
        run(packed);
        return CopyCoordinates(packed, split, rows.d);
      }
    }
    run(split);
  });
}

// Applies the pending updates to every weight.
template <class T>
void CatchUp(size_t d, size_t margins, double step, const auto& penalty, int64_t clock,
             const T* u_bar, const int32_t* stamps, T* w) {
  penalty.WithLazyProx(step, [=](auto prox) {
    WithBestInstructions([=] {
      for (size_t k = 0; k < margins; ++k) {
        for (size_t j = 0, at = k; j < d; ++j, at += margins) {
          w[at] = prox(j, w[at], step * u_bar[at], double(clock - stamps[j]));
        }
      }
    });
  });
}

}  // namespace sagapp
