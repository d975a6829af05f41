// Checks the user's matrix, and copies it into the layout of _data/rows.py or _data/dense.py.
// Each function returns whether the matrix is clean. If not, its output is unfinished, and the
// caller repairs the matrix or names the fault.
#pragma once

#include <atomic>
#include <bit>
#include <cmath>
#include <cstdint>

#include "data/rows.h"

namespace sagapp {

// Calls clean(rows) for each lane's share of n, and returns whether all did return true.
inline bool AllClean(Team& team, size_t n, auto&& clean) {
  std::atomic<bool> all = true;
  team.Run([&](size_t lane) {
    if (!clean(Share(n, lane, team.size()))) all = false;
  });
  return all;
}

// A clean CSR matrix has sorted rows, within range and free of repeats, zeros and values beyond
// `limit`.
template <class Index, class Source, class T>
bool Ingest(int64_t n, int64_t d, int64_t entries, double limit, const Index* indptr,
            const Index* indices, const Source* data, RowArrays<T> out, size_t threads) {
  int faults = indptr[0] != 0 || indptr[n] > entries;
  for (int64_t i = 0; i <= n; ++i)
    out.offsets[i] = indptr[i], faults |= indptr[i] != int64_t{out.offsets[i]};
  for (int64_t i = 0; i < n; ++i) faults |= out.offsets[i + 1] < out.offsets[i];
  if (faults) return false;
  Team team(UsefulLanes(threads, entries, 0));
  const bool sorted = AllClean(team, n, [=](Range rows) {
    int faults = 0;
    for (size_t i = rows.begin; i < rows.end; ++i) {
      const size_t begin = out.offsets[i], end = out.offsets[i + 1];
      out.value_offsets[i + 1] = 0;
      if (begin == end) continue;
      faults |= indices[begin] < 0 || indices[end - 1] >= d;
      out.columns[begin] = indices[begin];
      for (size_t k = begin + 1; k < end; ++k) {
        faults |= indices[k] <= indices[k - 1], out.columns[k] = indices[k];
      }
      int64_t varied = data[end - 1] != data[begin];
      if (!varied) {
        for (size_t k = begin + 1; k < end; ++k) varied |= data[k] != data[begin];
      }
      out.value_offsets[i + 1] = varied ? end - begin : 1;
    }
    return !faults;
  });
  if (!sorted) return false;
  out.value_offsets[0] = 0;
  std::partial_sum(out.value_offsets, out.value_offsets + n + 1, out.value_offsets);
  return AllClean(team, n, [=](Range rows) {
    int64_t faults = 0;
    for (size_t i = rows.begin; i < rows.end; ++i) {
      const Source* from = data + out.offsets[i];
      T* to = out.values + out.value_offsets[i];
      for (size_t k = 0, count = out.value_offsets[i + 1] - out.value_offsets[i]; k < count; ++k) {
        faults |= !(std::abs(from[k]) <= limit) | (from[k] == 0), to[k] = from[k];
      }
    }
    return !faults;
  });
}

// A NumPy matrix. It is clean if no value is beyond `limit`.
template <class Source>
struct Array {
  size_t n, d;
  ptrdiff_t row_step, column_step;  // In numbers.
  const Source* data;
  double limit;

  // Calls visit(i, row i) for each of the rows, with its numbers side by side.
  void ForEach(Range rows, auto&& visit) const {
    const size_t most = column_step == 1 ? rows.end : std::clamp<size_t>((1 << 15) / d, 8, 64);
    const Scratch<Source> turned(column_step == 1 ? 0 : most * d);
    for (size_t first = rows.begin; first < rows.end; first += most) {
      const ptrdiff_t count = std::min(most, rows.end - first);
      const Source* const top = data + ptrdiff_t(first) * row_step;
      for (ptrdiff_t j = 0; column_step != 1 && j < ptrdiff_t(d); ++j) {
        const Source* const column = top + j * column_step;
        Prefetch(column + 2 * count * row_step, count);
        for (ptrdiff_t r = 0; r < count; ++r) turned[r * d + j] = column[r * row_step];
      }
      for (ptrdiff_t r = 0; r < count; ++r) {
        visit(first + r, column_step == 1 ? top + r * row_step : &turned[r * d]);
      }
    }
  }

  bool Check(Team& team) const {
    const auto clean = [limit = Source(limit)](const Source* x, size_t count) {
      int64_t faults = 0;
      for (size_t k = 0; k < count; ++k) faults |= !(std::abs(x[k]) <= limit);
      return !faults;
    };
    if (column_step == 1 && row_step == ptrdiff_t(d)) {
      return AllClean(team, n * d,
                      [&](Range at) { return clean(data + at.begin, at.end - at.begin); });
    }
    return AllClean(team, n, [&](Range rows) {
      bool all = true;
      ForEach(rows, [&](size_t, const Source* row) { all &= clean(row, d); });
      return all;
    });
  }

  // Rows lie `stride` apart in `values`.
  template <class T>
  bool Copy(T* values, size_t stride, Team& team) const {
    return AllClean(team, n, [=, self = *this](Range rows) {
      int64_t faults = 0;
      self.ForEach(rows, [&](size_t i, const Source* __restrict row) {
        T* __restrict const to = values + i * stride;
        for (size_t j = 0; j < self.d; ++j)
          faults |= !(std::abs(row[j]) <= self.limit), to[j] = row[j];
      });
      return !faults;
    });
  }

  // Writes each row's numbers of entries and of values in place of its end in `out`.
  template <class T>
  bool Count(RowArrays<T> out, Team& team) const {
    return AllClean(team, n, [=, self = *this](Range rows) {
      int64_t faults = 0;
      self.ForEach(rows, [&](size_t i, const Source* row) {
        int64_t count = 0, same = 0;
        Source first = 0;
        for (size_t j = 0; j < self.d && first == 0; ++j) first = row[j];
        for (size_t j = 0; j < self.d; ++j) {
          faults |= !(std::abs(row[j]) <= self.limit), count += row[j] != 0,
              same += row[j] == first;
        }
        out.offsets[i + 1] = count, out.value_offsets[i + 1] = same == count ? 1 : count;
      });
      return !faults;
    });
  }

  // The offsets must be the running sums of what Count wrote.
  template <class T>
  bool Compress(RowArrays<T> out, Team& team) const {
    return AllClean(team, n, [=, self = *this](Range rows) {
      bool unchanged = true;
      self.ForEach(rows, [&](size_t i, const Source* row) {
        uint32_t* const columns = out.columns + out.offsets[i];
        const size_t size = out.offsets[i + 1] - out.offsets[i];
        size_t count = 0;
        for (size_t first = 0; first < self.d; first += 64) {
          uint64_t filled = 0;
          for (size_t j = 0, end = std::min<size_t>(self.d - first, 64); j < end; ++j) {
            filled |= uint64_t{row[first + j] != 0} << j;
          }
          if (count + std::popcount(filled) > size) return void(unchanged = false);
          for (; filled; filled &= filled - 1) columns[count++] = first + std::countr_zero(filled);
        }
        if (count != size) return void(unchanged = false);
        T* const values = out.values + out.value_offsets[i];
        const size_t stored = out.value_offsets[i + 1] - out.value_offsets[i];
        for (size_t k = 0; k < stored; ++k) values[k] = row[columns[k]];
      });
      return unchanged;
    });
  }
};

}  // namespace sagapp
