// The problem cut down to the columns that may move, and laid out for reading in random order.
#pragma once

#include <vector>

#include "data/samples.h"
#include "data/slots.h"

namespace sagapp {

// All that a step needs of one row besides its entries, in one cache line.
template <class T, class Index>
struct alignas(kCacheLine) WorkingRow {
  const Index* columns;
  union {
    const T* values;
    T value;  // Of all the entries, if they are uniform.
  };
  uint32_t size;
  bool uniform;
  union {
    double offset;     // With one margin.
    const T* offsets;  // With several. It may be null.
  };
  double slope;  // With one margin: the table's entry, before the row's weight.
  double label, weight;
  double step;  // How far the row's own step moves its margin, for each unit of `slope`.

  SAGAPP_INLINE Row<T, Index> entries() const {
    return {columns, uniform ? &value : values, size, uniform};
  }
};

// The columns with a positive step, each of which gets a slot.
struct Selection {
  std::vector<uint32_t> columns;
  size_t entries = 0;       // On one device, from the counts given: an estimate, never a bound.
  size_t width;             // The number of slots.
  bool in_place = false;    // Slots are columns, and the rows are read where they lie.
  bool whole_rows = false;  // Rows are a value for each slot, zeros too, with no indices.

  template <class T>
  Selection(size_t d, size_t all_entries, const T* steps, const T* counts, size_t devices) {
    double total = 0;
    for (size_t j = 0; j < d; ++j) {
      if (steps[j] > 0) columns.push_back(j), total += double{counts[j]} / devices;
    }
    entries = total >= 1 && total < all_entries ? size_t(total) : all_entries;
    width = columns.size();
  }

  template <class T>
  void ConsiderInPlace(const Rows<T>& rows, size_t margins) {
    if (rows.dense) {
      whole_rows = margins == 1 && 8 * entries >= rows.n * width;
      in_place = whole_rows && 2 * width >= rows.width();
      if (in_place) width = rows.width();
      return;
    }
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

  // Where row i is packed to. Lanes leave each other room for all that they might keep.
  template <class T>
  Place Before(const Rows<T>& rows, size_t i) const {
    if (in_place) return {i, 0, 0};
    if (rows.dense) return {i, i * width, i * width};
    const Place at = rows.Before(i);
    if (at.entries > rows.num_entries || at.values > rows.num_values) CorruptIndex();
    return at;
  }

  // Of a sweep, counted in sparse entries.
  size_t Work(size_t n) const { return (whole_rows ? n * width / 6 : entries) + 16 * n; }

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
  typename Margins::Unit* slopes(WorkingRow<T, Index>* headers, size_t r) const {
    if constexpr (kIsOne<Margins>)
      return &headers[r].slope;
    else
      return slopes_.data() + r * margins.units();
  }

  Margins margins;
  bool whole_rows = false;          // See Selection.
  const double* centres = nullptr;  // If they are yet to be taken off such rows.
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
      : chosen_(chosen),
        steps_(steps),
        intercept_step_(intercept_step),
        slots_(chosen.in_place ? SlotTable({}, 0) : SlotTable(chosen.columns, d)) {
    for (size_t s = 0; s < chosen.width && !chosen.in_place; ++s) {
      slot_steps_.push_back(steps[chosen.columns[s]]);
    }
  }

  // Writes them from `at` on, where they need as much room as they have in the source. `row_steps`
  // may be null, or hold what an earlier call found.
  template <class Margins>
  void Pack(const Rows<T> rows, const Samples<T> samples, const T* table, const T* row_steps,
            const WorkingRows<T, Index, Margins>& working, Place at) const {
    const Margins margins = working.margins;
    WorkingRow<T, Index>*const all = working.headers(), *const headers = all + at.rows;
    Index* columns = working.columns.data() + at.entries;
    T* values = working.values.data() + at.values;
    for (size_t i = 0; i < rows.n; ++i) {
      Prefetch(headers + i + 16);
      WorkingRow<T, Index>& out = headers[i];
      const Row<T> row = rows.dense ? Row<T>{} : rows[i];
      const auto point_to = [&](const T* values) {
        if ((out.uniform = row.uniform))
          out.value = *row.values;
        else
          out.values = values;
      };
      double step = 0;
      if (chosen_.whole_rows) {
        point_to(chosen_.in_place ? rows.values + i * rows.dense.stride : values);
        out.size = chosen_.width, step = WholeRow(rows, i, values);
        values += chosen_.in_place ? 0 : out.size;
      } else if (chosen_.in_place) {
        Prefetch(row.columns + 512), Prefetch(row.values + 128);
        if constexpr (sizeof(Index) == sizeof(uint32_t)) out.columns = row.columns;
        point_to(row.values), out.size = row.size;
        step = RowStep(row, [&, steps = steps_](uint32_t j) { return steps[rows.Checked(j)]; });
      } else {
        out.columns = columns, point_to(values);
        out.size = rows.dense ? FilterDense(rows, i, columns, values)
                              : slots_.Filter(rows, row, columns, values);
        columns += out.size, values += row.uniform ? 0 : out.size;
        if (!row_steps) {
          step =
              RowStep(out.entries(), [steps = slot_steps_.data()](size_t s) { return steps[s]; });
        }
      }
      const double weight = out.weight = samples.weights[i];
      out.label = samples.Label(i);
      if constexpr (kIsOne<Margins>)
        out.offset = samples.offsets ? samples.offsets[i] : 0;
      else
        out.offsets = samples.Offsets(i);
      out.step = row_steps ? row_steps[i] : weight * (step + intercept_step_);
      Load(margins, table + i * margins.count, working.slopes(all, at.rows + i),
           weight > 0 ? 1 / weight : 0);
    }
  }

 private:
  // Returns its step. Unless it is read in place, it is copied to `values`.
  double WholeRow(const Rows<T>& rows, size_t i, T* values) const {
    const T* const row = rows.values + i * rows.dense.stride;
    const double* const centres = rows.dense.centres;
    double sum = 0;
    if (chosen_.in_place) {
#pragma omp simd reduction(+ : sum)
      for (size_t j = 0; j < chosen_.width; ++j) {
        sum += steps_[j] * (row[j] - centres[j]) * (row[j] - centres[j]);
      }
      return sum;
    }
    for (const uint32_t j : chosen_.columns) {
      const double x = *values++ = row[j] - centres[j];
      sum += steps_[j] * x * x;
    }
    return sum;
  }

  uint32_t FilterDense(const Rows<T>& rows, size_t i, Index* slots, T* values) const {
    const T* const row = rows.values + i * rows.dense.stride;
    const double* const centres = rows.dense.centres;
    uint32_t kept = 0;
    for (uint32_t slot = 0; const uint32_t j : chosen_.columns) {
      const T x = row[j] - centres[j];
      slots[kept] = slot++, values[kept] = x, kept += x != 0;
    }
    return kept;
  }

  // Σ step_j · x_j².
  template <class R, class F>
  static double RowStep(const R row, F&& step) {
    if (row.uniform) return *row.values * row.Dot(step);
    double sum = 0;
    size_t k = 0;
    const auto term = [&](size_t k) {
      return double{step(row.columns[k])} * row.values[k] * row.values[k];
    };
    for (; k + 4 <= row.size; k += 4) sum += (term(k) + term(k + 1)) + (term(k + 2) + term(k + 3));
    for (; k < row.size; ++k) sum += term(k);
    return sum;
  }

  const Selection& chosen_;
  const T* steps_;
  double intercept_step_;
  SlotTable slots_;
  std::vector<double> slot_steps_;
};

}  // namespace sagapp
