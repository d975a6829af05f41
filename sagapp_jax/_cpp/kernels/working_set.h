// The problem cut down to the columns that may move, and laid out for reading in random order.
#pragma once

#include <bit>
#include <vector>

#include "rows.h"
#include "team.h"

namespace sagapp {

// All that a step needs of one row besides its entries, in one cache line.
template <class T, class Index>
struct alignas(kCacheLine) WorkingRow {
  const Index* columns;
  const T* values;  // Null if `value` stands for all the entries.
  uint32_t size;
  T value;
  double gradient;  // The table's entry, before the row's weight.
  double label, weight;
  double reach;  // How far the row's own step moves its margin, for each unit of `gradient`.

  SAGAPP_INLINE Row<T, Index> entries() const {
    return {columns, values ? values : &value, size, !values};
  }
};

// The columns with a positive step, each of which gets a slot.
struct Selection {
  std::vector<uint32_t> columns;
  size_t entries = 0;  // From the counts given: an estimate, never a bound.
  bool in_place;       // Slots are columns, and the rows are read where they lie.

  template <class T>
  Selection(const Rows<T>& rows, const T* steps, const T* counts) {
    double total = 0;
    for (size_t j = 0; j < rows.d; ++j) {
      if (steps[j] > 0) columns.push_back(j), total += counts[j];
    }
    entries = total > 0 && total < rows.num_entries ? size_t(total) : rows.num_entries;
    // A copy must drop something to pay, and is held to O(n + d) memory.
    constexpr double kBytesAllowed = 192, kBytesFree = 1 << 26;
    const double value_bytes = double(sizeof(T)) * rows.num_values / rows.num_entries;
    const double bytes = entries * ((narrow() ? 2 : 4) + value_bytes);
    in_place = bytes > kBytesFree + kBytesAllowed * (rows.n + rows.d) ||
               (entries == rows.num_entries && 4 * columns.size() > rows.d);
  }

  bool narrow() const { return columns.size() <= 1 << 16; }
};

template <class T, class Index>
class WorkingRows {
 public:
  WorkingRows(Team& team, const Rows<T>& rows, const Samples<T>& samples, const Selection& chosen,
              const T* table, const T* steps, double intercept_step)
      : rows_(rows.n),
        columns_(chosen.in_place ? 0 : rows.num_entries),
        values_(chosen.in_place ? 0 : rows.num_values) {
    // Slot numbers are found by counting bits, in a table that stays in the cache.
    std::vector<Word> words(chosen.in_place ? 0 : rows.d / 32 + 1);
    std::vector<double> slot_steps;
    if (!chosen.in_place) {
      for (const uint32_t j : chosen.columns) {
        if (!words[j / 32].chosen) words[j / 32].first_slot = slot_steps.size();
        words[j / 32].chosen |= 1u << j % 32;
        slot_steps.push_back(steps[j]);
      }
      slot_steps.push_back(0);  // Filter writes, and then drops, up to one slot too many.
    }
    team.Run([&, rows](size_t lane) {
      const auto [begin, end] = Share(rows.n, lane, team.size());
      if (begin == end) return;
      Index* columns = columns_.data();
      T* values = values_.data();
      if (!chosen.in_place) {  // Each lane packs its rows from where they begin in the source.
        columns += rows[begin].columns - rows.columns, values += rows[begin].values - rows.values;
      }
      for (size_t i = begin; i < end; ++i) {
        const Row<T> row = rows[i];
        Prefetch(row.columns + 512), Prefetch(row.values + 128), Prefetch(rows_.data() + i + 16);
        WorkingRow<T, Index>& out = rows_[i];
        out.value = row.uniform ? *row.values : 0;
        double reach;
        if (chosen.in_place) {
          if constexpr (sizeof(Index) == sizeof(uint32_t)) out.columns = row.columns;
          out.values = row.uniform ? nullptr : row.values, out.size = row.size;
          reach = Reach(row, [&](uint32_t j) { return steps[rows.Checked(j)]; });
        } else {
          out.columns = columns, out.values = row.uniform ? nullptr : values;
          out.size = row.uniform ? Filter<false>(rows, row, words.data(), columns, values)
                                 : Filter<true>(rows, row, words.data(), columns, values);
          columns += out.size, values += row.uniform ? 0 : out.size;
          reach = Reach(out.entries(), [step = slot_steps.data()](size_t s) { return step[s]; });
        }
        out.label = samples.labels[i], out.weight = samples.weights[i];
        out.gradient = out.weight > 0 ? table[i] / out.weight : 0;
        out.reach = out.weight * (reach + intercept_step);
      }
    });
  }

  WorkingRow<T, Index>* data() const { return rows_.data(); }

 private:
  struct Word {
    uint32_t chosen = 0, first_slot = 0;
  };

  template <bool kValues>
  static uint32_t Filter(const Rows<T>& rows, const Row<T> row, const Word* words, Index* columns,
                         T* values) {
    // Look-ups come before any store whose address they decide, so that they overlap.
    constexpr size_t kChunk = 64;
    size_t kept = 0;
    for (size_t first = 0; first < row.size; first += kChunk) {
      const size_t count = std::min(kChunk, row.size - first);
      uint32_t slots[kChunk], keep[kChunk];
      for (size_t k = 0; k < count; ++k) {
        const uint32_t j = rows.Checked(row.columns[first + k]);
        const uint32_t bits_up_to_j = words[j / 32].chosen << (31 - j % 32);
        slots[k] = words[j / 32].first_slot + std::popcount(bits_up_to_j * 2);
        keep[k] = bits_up_to_j >> 31;
      }
      for (size_t k = 0; k < count; ++k) {
        const uint32_t kept_here = keep[k];
        columns[kept] = slots[k];
        if (kValues) values[kept] = row.values[first + k];
        kept += kept_here;
      }
    }
    return kept;
  }

  // Σ step_j · x_j².
  template <class R, class F>
  static double Reach(const R row, F&& step) {
    if (row.uniform) return *row.values * row.Dot(step);
    double sum = 0;
    for (size_t k = 0; k < row.size; ++k) {
      sum += double{step(row.columns[k])} * row.values[k] * row.values[k];
    }
    return sum;
  }

  Scratch<WorkingRow<T, Index>> rows_;
  Scratch<Index> columns_;
  Scratch<T> values_;
};

}  // namespace sagapp
