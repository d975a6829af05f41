// The matrix by columns, as `Columns` in _primitives/records.py lays it out.
#pragma once

#include <algorithm>

#include "data/rows.h"

namespace sagapp {

template <class T>
struct Column {
  Row<T> varied, uniform;  // Their "columns" are row numbers.

  size_t size() const { return size_t{varied.size} + uniform.size; }

  // Calls visit(row, factor · x) for each entry, where x lacks its row's factor.
  template <class F>
  void ForEach(double factor, F&& visit) const {
    varied.ForEach(factor, visit), uniform.ForEach(factor, visit);
  }

  template <class F>
  double Dot(F&& weight) const {
    return varied.Dot(weight) + uniform.Dot(weight);
  }

  SAGAPP_INLINE void PrefetchEntries() const {
    if (varied.size) varied.PrefetchEntries();
    if (uniform.size) uniform.PrefetchEntries();
  }
};

template <class T>
struct Columns {
  Rows<T> parts;
  const T* factors;

  // Column j < d, with its row numbers checked.
  Column<T> operator[](size_t j) const {
    const Column<T> column{parts[2 * j], parts[2 * j + 1]};
    parts.CheckColumns(column.varied.columns, column.varied.columns + column.size());
    return column;
  }
};

// Room for the columns of a matrix: d more values than it has, and 2d + 1 offsets of each kind.
template <class T>
struct ColumnArrays {
  T *values, *factors;
  uint32_t *offsets, *row_numbers, *value_offsets;
};

template <class T>
void ByColumns(const Rows<T> rows, const ColumnArrays<T> out) {
  struct Cursor {
    uint32_t entry[2], value;
  };
  const Scratch<Cursor> scratch(rows.d);
  Cursor* cursors = scratch.data();
  // Calls visit(i, row i, its column's cursor, position) for each entry.
  auto each_entry = [&](auto&& visit) {
    for (size_t i = 0; i < rows.n;) {
      const Run<T> run(rows, i);
      const uint32_t* upcoming = run.upcoming;
      for (size_t r = 0; r < run.count; ++r, ++i) {
        const Row<T> row = run.rows[r];
        out.factors[i] = row.uniform ? *row.values : 1;
        row.Unrolled([&](size_t j, size_t k) {
          PrefetchFar(cursors + *upcoming++);
          visit(i, row, cursors[j], k);
        });
      }
    }
  };

  std::fill_n(cursors, rows.d, Cursor{});
  each_entry([](size_t, const Row<T>& row, Cursor& count, size_t) { ++count.entry[row.uniform]; });
  uint32_t entries = 0, values = 0;
  for (size_t j = 0; j < rows.d; ++j) {
    const uint32_t varied = cursors[j].entry[0], uniform = cursors[j].entry[1];
    cursors[j] = {{entries, entries + varied}, values};
    out.offsets[2 * j] = entries, out.offsets[2 * j + 1] = entries + varied;
    out.value_offsets[2 * j] = values, out.value_offsets[2 * j + 1] = values + varied;
    out.values[values + varied] = 1;
    entries += varied + uniform, values += varied + 1;
  }
  out.offsets[2 * rows.d] = entries, out.value_offsets[2 * rows.d] = values;
  std::fill(out.row_numbers + entries, out.row_numbers + rows.num_entries, rows.n);
  std::fill(out.values + values, out.values + rows.num_values + rows.d, 1);
  each_entry([&](size_t i, const Row<T>& row, Cursor& next, size_t k) {
    out.row_numbers[next.entry[row.uniform]++] = i;
    if (!row.uniform) out.values[next.value++] = row.values[k];
  });
}

}  // namespace sagapp
