// A copy of the rows with only some of their columns, for work that reads them many times.
#pragma once

#include <vector>

#include "data/slots.h"

namespace sagapp {

// Numbers `columns` from zero, and drops the rest. They rise, and are below d. `out` needs as much
// room as the whole has: each lane packs its rows from where they begin, and then the gaps close.
template <class T>
Rows<T> SelectColumns(const Rows<T>& whole, std::span<const uint32_t> columns,
                      const RowArrays<T> out, Team& team) {
  const SlotTable table(columns, whole.d);
  std::vector<Place> starts(team.size()), sizes(team.size());
  team.Run([&](size_t lane) {
    whole.ForEach(lane, team.size(), [&](const Rows<T>& part, size_t first) {
      const Place start = starts[lane] = whole.Before(first);
      size_t entries = 0, values = 0;
      for (size_t i = 0; i < part.n; ++i) {
        const Row<T> row = part[i];
        T* const to = &out.values[start.values + values];
        const uint32_t kept = table.Filter(part, row, &out.columns[start.entries + entries], to);
        if (row.uniform) *to = *row.values;
        out.offsets[first + i + 1] = entries += kept;
        out.value_offsets[first + i + 1] = values += row.uniform ? kept > 0 : kept;
      }
      sizes[lane] = {part.n, entries, values};
    });
  });
  size_t entries = out.offsets[0] = 0, values = out.value_offsets[0] = 0;
  for (size_t lane = 0; lane < team.size(); ++lane) {
    const Place start = starts[lane], size = sizes[lane];
    if (entries + size.entries > whole.num_entries || values + size.values > whole.num_values) {
      CorruptIndex();
    }
    std::memmove(&out.columns[entries], &out.columns[start.entries],
                 size.entries * sizeof(uint32_t));
    std::memmove(&out.values[values], &out.values[start.values], size.values * sizeof(T));
    for (size_t i = start.rows + 1; i <= start.rows + size.rows; ++i) {
      out.offsets[i] += entries, out.value_offsets[i] += values;
    }
    entries += size.entries, values += size.values;
  }
  return {whole.n,     columns.size(),    entries,    values, out.offsets,
          out.columns, out.value_offsets, out.values, {},     whole.padding};
}

template <class T>
class Restriction {
 public:
  // `columns` rise. There is one at least, and all are within the rows' width.
  Restriction(const Rows<T>& whole, std::span<const uint32_t> columns, size_t threads)
      : rows_(whole) {
    Team team(UsefulLanes(threads, whole.dense ? whole.n * columns.size() : whole.num_entries, 0));
    rows_.d = columns.size();
    whole.dense ? CopyDense(whole, columns, team) : CopySparse(whole, columns, team);
    rows_.values = values_.data();
  }

  const Rows<T>& rows() const { return rows_; }

 private:
  void CopyDense(const Rows<T>& whole, std::span<const uint32_t> columns, Team& team) {
    const size_t stride = (columns.size() + 3) / 4 * 4;
    for (const uint32_t j : columns) centres_.push_back(whole.dense.centres[j]);
    centres_.resize(stride);
    rows_.dense = {columns.size(), stride, centres_.data()};
    values_ = Scratch<T>(rows_.num_entries = rows_.num_values = whole.n * stride);
    team.ForEach(whole.n, [&](size_t i) {
      const T* from = whole.values + i * whole.dense.stride;
      T* to = &values_[i * stride];
      std::fill_n(to + stride - 4, 4, 0);
      for (const uint32_t j : columns) *to++ = from[j];
    });
  }

  void CopySparse(const Rows<T>& whole, std::span<const uint32_t> columns, Team& team) {
    columns_ = Scratch<uint32_t>(whole.num_entries), values_ = Scratch<T>(whole.num_values);
    offsets_ = Scratch<uint32_t>(whole.n + 1), value_offsets_ = Scratch<uint32_t>(whole.n + 1);
    const RowArrays<T> out{offsets_.data(), columns_.data(), value_offsets_.data(), values_.data()};
    rows_ = SelectColumns(whole, columns, out, team);
  }

  Rows<T> rows_;
  Scratch<uint32_t> offsets_, value_offsets_, columns_;
  Scratch<T> values_;
  std::vector<double> centres_;
};

}  // namespace sagapp
