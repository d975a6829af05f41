// The problem cut down to the columns that may move, and laid out for reading in random order.
#pragma once

#include <bit>
#include <vector>

#include "data/samples.h"

namespace sagapp {

// All that a step needs of one row besides its entries, in one cache line.
template <class T, class Index>
struct alignas(kCacheLine) WorkingRow {
  const Index* columns;
  const T* values;  // Null if `value` stands for all the entries.
  uint32_t size;
  T value;
  double slope;  // With one margin: the table's entry, before the row's weight.
  double label, weight;
  double step;  // How far the row's own step moves its margin, for each unit of `slope`.

  SAGAPP_INLINE Row<T, Index> entries() const {
    return {columns, values ? values : &value, size, !values};
  }
};

// The columns with a positive step, each of which gets a slot.
struct Selection {
  std::vector<uint32_t> columns;
  size_t entries = 0;     // From the counts given: an estimate, never a bound.
  size_t width;           // The number of slots.
  bool in_place = false;  // Slots are columns, and the rows are read where they lie.

  template <class T>
  Selection(size_t d, size_t all_entries, const T* steps, const T* counts) {
    double total = 0;
    for (size_t j = 0; j < d; ++j) {
      if (steps[j] > 0) columns.push_back(j), total += counts[j];
    }
    entries = total > 0 && total < all_entries ? size_t(total) : all_entries;
    width = columns.size();
  }

  template <class T>
  void ConsiderInPlace(const Rows<T>& rows, size_t margins) {
    // A copy must drop something to pay, and is held to O(n + d) memory.
    constexpr double kBytesAllowed = 192, kBytesFree = 1 << 26;
    const double value_bytes = double(sizeof(T)) * rows.num_values / rows.num_entries;
    const double bytes = entries * ((narrow() ? 2 : 4) + value_bytes);
    in_place = bytes > kBytesFree + kBytesAllowed * (rows.n + rows.d) ||
               (entries == rows.num_entries && 4 * columns.size() > rows.d);
    // With K classes, the slots of idle columns may outweigh a copy.
    in_place &=
        64.0 * (margins - 1) * (rows.d - width) < 4.0 * entries + sizeof(T) * rows.num_values;
    if (in_place) width = rows.d;
  }

  bool narrow() const { return columns.size() <= 1 << 16; }
  size_t Column(size_t slot) const { return in_place ? slot : columns[slot]; }
};

// Room for packed rows.
template <class T, class Index, class Margins>
struct WorkingRows {
  WorkingRows(Margins margins, size_t rows, size_t entries, size_t values)
      : margins(margins),
        columns(entries),
        values(values),
        headers_(rows),
        slopes_(kIsOne<Margins> ? 0 : rows * margins.units()) {}

  WorkingRow<T, Index>* headers() const { return headers_.data(); }

  // Row r's entries of the table, before its weight.
  Margins::Unit* slopes(WorkingRow<T, Index>* headers, size_t r) const {
    if constexpr (kIsOne<Margins>)
      return &headers[r].slope;
    else
      return slopes_.data() + r * margins.units();
  }

  Margins margins;
  Scratch<Index> columns;
  Scratch<T> values;

 private:
  Scratch<WorkingRow<T, Index>> headers_;
  Units<Margins> slopes_;
};

// Cuts rows down to a selection.
template <class T, class Index>
class Packer {
 public:
  Packer(const Selection& chosen, size_t d, const T* steps, double intercept_step)
      : in_place_(chosen.in_place),
        steps_(steps),
        intercept_step_(intercept_step),
        words_(in_place_ ? 0 : d / 32 + 1),
        fetch_words_(!in_place_ && d > kColumnsInCache) {
    if (in_place_) return;
    std::fill_n(words_.data(), d / 32 + 1, Word{});
    // Slot numbers are found by counting bits, in a small table.
    for (const uint32_t j : chosen.columns) {
      if (!words_[j / 32].chosen) words_[j / 32].first_slot = slot_steps_.size();
      words_[j / 32].chosen |= 1u << j % 32;
      slot_steps_.push_back(steps[j]);
    }
    slot_steps_.push_back(0);  // Filter writes, and then drops, up to one slot too many.
  }

  // Writes them from `at` on, where they need as much room as they have in the source. `row_steps`
  // may be null, or hold what an earlier call found.
  template <class Margins>
  void Pack(const Rows<T> rows, const Samples<T> samples, const T* table, const T* row_steps,
            const WorkingRows<T, Index, Margins>& working, Place at) const {
    const Word* const words = words_.data();
    const Margins margins = working.margins;
    WorkingRow<T, Index>*const all = working.headers(), *const headers = all + at.rows;
    Index* columns = working.columns.data() + at.entries;
    T* values = working.values.data() + at.values;
    for (size_t i = 0; i < rows.n; ++i) {
      const Row<T> row = rows[i];
      Prefetch(row.columns + 512), Prefetch(row.values + 128), Prefetch(headers + i + 16);
      if (fetch_words_) {  // These columns are not checked yet, but a prefetch cannot fault.
        const ptrdiff_t left = rows.columns + rows.num_entries - (row.columns + row.size);
        const uint32_t* upcoming = row.columns + std::min<ptrdiff_t>(64, left);
        for (size_t k = 0; k < row.size; ++k) PrefetchFar(words + upcoming[k] / 32);
      }
      WorkingRow<T, Index>& out = headers[i];
      out.value = row.uniform ? *row.values : 0;
      double step = 0;
      if (in_place_) {
        if constexpr (sizeof(Index) == sizeof(uint32_t)) out.columns = row.columns;
        out.values = row.uniform ? nullptr : row.values, out.size = row.size;
        step = RowStep(row, [&, steps = steps_](uint32_t j) { return steps[rows.Checked(j)]; });
      } else {
        out.columns = columns, out.values = row.uniform ? nullptr : values;
        out.size = row.uniform ? Filter<false>(rows, row, words, columns, values)
                               : Filter<true>(rows, row, words, columns, values);
        columns += out.size, values += row.uniform ? 0 : out.size;
        if (!row_steps) {
          step =
              RowStep(out.entries(), [steps = slot_steps_.data()](size_t s) { return steps[s]; });
        }
      }
      const double weight = out.weight = samples.weights[i];
      out.label = samples.Label(i);
      out.step = row_steps ? row_steps[i] : weight * (step + intercept_step_);
      Load(margins, table + i * margins.count, working.slopes(all, at.rows + i),
           weight > 0 ? 1 / weight : 0);
    }
  }

 private:
  static constexpr size_t kColumnsInCache = 1 << 21;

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
  static double RowStep(const R row, F&& step) {
    if (row.uniform) return *row.values * row.Dot(step);
    double sum = 0;
    for (size_t k = 0; k < row.size; ++k) {
      sum += double{step(row.columns[k])} * row.values[k] * row.values[k];
    }
    return sum;
  }

  bool in_place_;
  const T* steps_;
  double intercept_step_;
  Scratch<Word> words_;
  bool fetch_words_;
  std::vector<double> slot_steps_;
};

}  // namespace sagapp
