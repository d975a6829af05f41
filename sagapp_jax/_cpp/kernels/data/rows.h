// The problem's data, as _data/rows.py or dense.py lays it out. Every offset and column is checked
// at its use, since a pytree's leaves can be replaced by anything.
#pragma once

#include <algorithm>
#include <cstdint>
#include <stdexcept>
#include <utility>

#include "data/tile.h"
#include "runtime/team.h"

namespace sagapp {

[[noreturn]] __attribute__((noinline, cold)) inline void CorruptIndex() {
  throw std::out_of_range("the problem holds an index out of range; build it with make_problem");
}

template <class T, class Index = uint32_t>
struct Row {
  const Index* columns;
  const T* values;
  uint32_t size;
  bool uniform;  // One value stands for all the entries.

  // Calls visit(column, factor · x) for each entry.
  template <class F>
  void ForEach(double factor, F&& visit) const {
    if (uniform) return Unrolled([&, x = factor * *values](size_t j, size_t) { visit(j, x); });
    Unrolled([&](size_t j, size_t k) { visit(j, factor * values[k]); });
  }

  // Σ x · weight(column), in two chains for speed.
  template <class F>
  double Dot(F&& weight) const {
    double sum = 0, other = 0;
    auto add = [&](double term) { other = std::exchange(sum, other) + term; };
    if (uniform) {
      Unrolled([&](size_t j, size_t) { add(weight(j)); });
      return *values * (sum + other);
    }
    Unrolled([&](size_t j, size_t k) { add(double{values[k]} * weight(j)); });
    return sum + other;
  }

  // Calls visit(column, position). Four columns are loaded before any is visited: where speculative
  // store bypass is off, as in many virtual machines, a load waits for the address of every earlier
  // store.
  template <class F>
  void Unrolled(F&& visit) const {
    size_t k = 0;
    for (; k + 4 <= size; k += 4) {
      const size_t a = columns[k], b = columns[k + 1], c = columns[k + 2], d = columns[k + 3];
      LoadNow(a, b, c, d);
      visit(a, k), visit(b, k + 1), visit(c, k + 2), visit(d, k + 3);
    }
    for (; k < size; ++k) visit(size_t{columns[k]}, k);
  }

  SAGAPP_INLINE void PrefetchEntries() const {
    Prefetch(columns, size);
    uniform ? Prefetch(values) : Prefetch(values, size);
  }
};

// A number of rows, entries and values, or a place after so many.
struct Place {
  size_t rows, entries, values;
};

// Room for sparse rows.
template <class T>
struct RowArrays {
  uint32_t *offsets, *columns, *value_offsets;
  T* values;
};

// A source of rows has n, d, num_entries, padding, width, MostLanes and ForEach. Blocks is the
// other.
template <class T>
struct Rows {
  size_t n, d, num_entries, num_values;
  const uint32_t *offsets, *columns, *value_offsets;
  const T* values;
  DenseLayout dense{};  // If set, there are only values.
  size_t padding = 0;   // Rows of no weight after the n, which count in means but are not stored.

  // The columns from this one on are empty.
  size_t width() const { return dense ? dense.width : d; }

  Place Before(size_t i) const {
    if (dense) return {i, i * dense.stride, i * dense.stride};
    return {i, offsets[i], value_offsets[i]};
  }

  // Sparse row i < n. Its columns are not checked yet.
  SAGAPP_INLINE Row<T> operator[](size_t i) const {
    const size_t begin = offsets[i], end = offsets[i + 1];
    const size_t first = value_offsets[i], last = value_offsets[i + 1];
    const uint32_t size = end - begin;
    const bool uniform = last - first == 1;
    if (begin > end || end > num_entries || last > num_values ||
        (!uniform && last - first != size)) {
      CorruptIndex();
    }
    return {columns + begin, values + first, size, uniform};
  }

  size_t MostLanes(size_t threads) const { return threads; }

  // Calls visit(rows, the number of their first) for a lane's share of the rows.
  void ForEach(size_t lane, size_t lanes, auto&& visit) const {
    const Range range = Part(lane, lanes);
    if (range.begin < range.end) visit(Slice(range), range.begin);
  }

  Rows Slice(Range range) const {
    Rows rows = *this;
    rows.n = range.end - range.begin, rows.padding += n - rows.n;
    if (dense) rows.values += range.begin * dense.stride;
    if (!dense) rows.offsets += range.begin, rows.value_offsets += range.begin;
    return rows;
  }

  // Part `part` of the rows, cut into `parts` of nearly equal work.
  Range Part(size_t part, size_t parts) const {
    const auto work = [&](size_t i) { return Before(i).entries + 4 * i; };
    const auto boundary = [&](size_t k) {
      size_t low = 0, high = n;
      while (low < high) {
        const size_t middle = (low + high) / 2;
        work(middle) * parts < work(n)* k ? low = middle + 1 : high = middle;
      }
      return low;
    };
    return {boundary(part), part + 1 == parts ? n : boundary(part + 1)};
  }

  void CheckColumns(const uint32_t* begin, const uint32_t* end) const {
    uint32_t largest = 0;
    for (; begin < end; ++begin) largest = std::max(largest, *begin);
    Checked(largest);
  }

  SAGAPP_INLINE size_t Checked(uint32_t column) const {
    if (column >= d) CorruptIndex();
    return column;
  }
};

// Consecutive rows, with their columns checked. Passes take a run at a time, so that checks and
// losses are computed in vectors. The cells of a run's columns fit in the first-level cache.
// Dense rows are in `tile`, and sparse ones in `rows`.
template <class T>
struct Run {
  static constexpr size_t kRows = 96, kEntries = 400;

  size_t count = 0;
  const uint32_t* upcoming;  // As many columns again, from further on. Unchecked: for prefetching.
  Row<T> rows[kRows];
  Tile<T> tile{};

  Run(const Rows<T>& all, size_t first) {
    const size_t most = std::min(kRows, all.n - first);
    if (all.dense) {
      count = std::min(most, 4 * std::max<size_t>(1024 / all.dense.stride, 1));
      tile = {all.values + first * all.dense.stride, all.dense, count}, upcoming = nullptr;
      return;
    }
    // Each field is stored on its own, from local copies. Copying a whole row would read back
    // what has just been written, and wait for it.
    const Rows<T> source = all;
    const uint32_t *const begin = source[first].columns, *last;
    size_t taken = 0;
    do {
      const auto [columns, values, size, uniform] = source[first + taken];
      Row<T>& row = rows[taken];
      row.columns = columns, row.values = values, row.size = size, row.uniform = uniform;
      last = columns + size;
      Prefetch(last + 512), Prefetch(values + 128);
      // Whole vectors of rows spare the loss its slow last few.
    } while (++taken < most && size_t(last - begin) < (taken % 8 ? 2 : 1) * kEntries);
    count = taken;
    Prefetch(all.offsets + first + 128, kRows), Prefetch(all.value_offsets + first + 128, kRows);
    all.CheckColumns(rows[0].columns, last);
    upcoming = rows[0].columns + std::min<ptrdiff_t>(96, all.columns + all.num_entries - last);
  }
};

}  // namespace sagapp
