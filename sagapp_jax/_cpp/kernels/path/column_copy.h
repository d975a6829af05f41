// The matrix by columns, each in the form that is cheapest to read. All the folds share it.
#pragma once

#include <cmath>
#include <vector>

#include "data/rows.h"
#include "model/penalty.h"

namespace sagapp {

// A column's part in the penalty. Each bound is zero or infinite.
struct ColumnPenalty {
  double l1 = 1, l2 = 1;  // Factors.
  double lower = -HUGE_VAL, upper = HUGE_VAL;

  bool free() const { return l1 == 0; }
  double Pull(double slope) const { return sagapp::Pull(slope, lower, upper); }
  double Bounded(double w) const { return Clip(w, lower, upper); }
};

template <class T>
struct CopiedColumn : ColumnPenalty {
  Row<T> entries;    // Its "columns" are row numbers. A dense one has none, and n values.
  double centre;     // Is taken off a dense one's values.
  double moved;      // The part of that which the source does not take off itself.
  double sum, norm;  // Its 1-norm and 2-norm.
  uint32_t origin;   // Its number in the source, which is d for the intercept.

  bool dense() const { return !entries.columns; }
  double cost() const { return dense() ? 0.12 * entries.size + 8 : 0.5 * entries.size + 8; }

  // The part in these rows. A dense one's rows are then counted from the first of them.
  CopiedColumn Band(Range rows) const {
    CopiedColumn band = *this;
    const uint32_t *const numbers = entries.columns, *const last =
                                                         dense() ? nullptr : numbers + entries.size;
    const auto place = [&](size_t i) -> size_t {
      return dense() ? i : std::lower_bound(numbers, last, i) - numbers;
    };
    const size_t first = place(rows.begin);
    band.entries.size = place(rows.end) - first, band.entries.values += entries.uniform ? 0 : first;
    if (!dense()) band.entries.columns += first;
    return band;
  }

  double Dot(const double* v) const {
    if (!dense()) return entries.Dot([v](size_t i) { return v[i]; });
    double total;
    WithWidestVectors([&total, v, x = entries.values, c = centre,
                       n = size_t{entries.size}](auto size) {
      constexpr size_t kRun = 2048;  // Summing in runs keeps the rounding of a long column small.
      const auto term = [=](size_t i) {
        return (LoadVector<size>(x + i) - c) * LoadVector<size>(v + i);
      };
      Vector<size> all{};
      size_t i = 0;
      while (i + 4 * size <= n) {
        Vector<size> sums[4] = {};
        for (const size_t end = std::min(i + kRun, n); i + 4 * size <= end; i += 4 * size) {
#pragma GCC unroll 4
          for (size_t k = 0; k < 4; ++k) sums[k] += term(i + k * size);
        }
        all += (sums[0] + sums[1]) + (sums[2] + sums[3]);
      }
      for (; i + size <= n; i += size) all += term(i);
      const Vector<4> four = Folded(all);
      double sum = (four[0] + four[2]) + (four[1] + four[3]);
      for (; i < n; ++i) sum += (x[i] - c) * v[i];
      total = sum;
    });
    return total;
  }

  // Σ v · x².
  double Squares(const double* v) const {
    double sum = 0;
    const auto add = [&](size_t i, double x) { sum += v[i] * x * x; };
    if (!dense()) return entries.ForEach(1, add), sum;
    for (size_t i = 0; i < entries.size; ++i) add(i, entries.values[i] - centre);
    return sum;
  }

  // Calls visit(row, factor · x) for each entry. No visit may read what another writes.
  void ForEach(double factor, auto visit) const {
    if (!dense()) return entries.ForEach(factor, visit);
    WithWidestVectors([=, x = entries.values, c = centre, n = size_t{entries.size}](auto) {
#pragma omp simd
      for (size_t i = 0; i < n; ++i) visit(i, factor * (x[i] - c));
    });
  }

  // Calls visit(row, x) for each entry that is not zero, with x as the source stores it.
  void ForEachStored(auto&& visit) const {
    if (!dense()) return entries.ForEach(1, visit);
    for (size_t i = 0; i < entries.size; ++i) {
      if (entries.values[i] != 0) visit(i, entries.values[i]);
    }
  }

  void AddTo(double* v, double factor) const {
    ForEach(factor, [v](size_t i, double x) { v[i] += x; });
  }
};

template <class T>
class ColumnCopy {
 public:
  using Column = CopiedColumn<T>;

  // Leaves out the columns that are empty or held at zero, and those whose 1-norm is below `least`
  // times their l1 factor. penalty_of(column) gives its ColumnPenalty.
  // With an intercept, dense columns are centred and the last column holds ones.
  ColumnCopy(const Rows<T>& rows, auto&& penalty_of, double least, bool intercept) : n_(rows.n) {
    std::vector<Tally> tallies(rows.width());
    const bool alike = Count(rows, tallies);
    size_t indices = 0, values = 1 + intercept * n_;
    for (size_t j = 0; j < tallies.size(); ++j) {
      Tally& tally = tallies[j];
      const ColumnPenalty penalty = penalty_of(j);
      const double given = rows.dense ? rows.dense.centres[j] : 0;
      if (tally.count == 0 || penalty.lower == penalty.upper) continue;
      if (tally.sum < least * penalty.l1) {
        omitted_ = std::max(omitted_, tally.sum / penalty.l1), tally.count = 0;
        continue;
      }
      if (2 * size_t{tally.count} >= n_ || given != 0) tally.count = n_;
      columns_.push_back({penalty, {}, given, 0, 0, 0, uint32_t(j)});
      indices += tally.count < n_ ? tally.count + 1 : 0;
      values += tally.count == n_ ? n_ : alike ? 0 : tally.count + 1;
    }
    indices_ = Scratch<uint32_t>(indices + 1), values_ = Scratch<T>(values);
    values_[0] = alike ? rows.values[0] : 0;
    uint32_t* index = indices_.data();
    T* value = values_.data() + 1;
    std::vector<Cursor> cursors(tallies.size());
    for (Column& column : columns_) {
      const uint32_t count = tallies[column.origin].count;
      const bool dense = count == n_, shared = alike && !dense;
      column.entries = {dense ? nullptr : index, shared ? values_.data() : value, count, shared};
      cursors[column.origin] = {dense ? nullptr : index, shared ? nullptr : value};
      if (dense && !rows.dense) std::fill_n(value, n_, 0);
      index += dense ? 0 : count + 1, value += dense ? n_ : shared ? 0 : count + 1;
    }
    rows.dense ? FillFromDense(rows, cursors) : FillFromSparse(rows, cursors);
    for (Column& column : columns_) Measure(column, intercept);
    if (!intercept) return;
    std::fill_n(value, n_, 1);
    const Row<T> ones{nullptr, value, uint32_t(n_), false};
    columns_.push_back({{0, 0}, ones, 0, 0, double(n_), std::sqrt(n_), uint32_t(rows.d)});
  }

  size_t size() const { return columns_.size(); }
  const Column& operator[](size_t j) const { return columns_[j]; }

  // Calls visit(item, a part of its column, where that part's rows are counted from) for parts that
  // cover each item's column. Long ones go a band of rows at a time, so that a vector stays in
  // cache.
  void ForEachPart(auto&& items, auto&& visit) const {
    constexpr size_t kBand = 1 << 14, kLeastEntries = 128;
    const size_t bands = n_ / kBand;
    std::vector<decltype(&*items.begin())> banded;
    for (auto& item : items) {
      const Column& column = columns_[item.column];
      bands > 3 && column.entries.size >= kLeastEntries* bands ? banded.push_back(&item)
                                                               : visit(item, column, 0);
    }
    for (size_t band = 0; band < bands; ++band) {
      const Range rows = Share(n_, band, bands);
      for (auto* item : banded) {
        const Column& column = columns_[item->column];
        visit(*item, column.Band(rows), column.dense() ? rows.begin : 0);
      }
    }
  }

  // The greatest 1-norm over its l1 factor, of the columns that were left out.
  double omitted() const { return omitted_; }

 private:
  struct Tally {
    double sum = 0;
    uint32_t count = 0;
  };

  // Where a column's next entry goes. What it does not store is null.
  struct Cursor {
    uint32_t* index = nullptr;
    T* value = nullptr;
  };

  static void ForEachRow(const Rows<T>& rows, auto&& visit) {
    for (size_t i = 0; i < rows.n;) {
      const Run<T> run(rows, i);
      for (size_t r = 0; r < run.count; ++r, ++i) visit(i, run.rows[r]);
    }
  }

  // Says whether all the entries of a sparse source have one value.
  bool Count(const Rows<T>& rows, std::vector<Tally>& tallies) const {
    bool alike = !rows.dense && rows.num_values > 0;
    if (!rows.dense) {
      ForEachRow(rows, [&](size_t, const Row<T> row) {
        alike &= row.size == 0 || (row.uniform && *row.values == rows.values[0]);
        row.ForEach(1,
                    [&](size_t j, double x) { tallies[j].sum += std::abs(x), ++tallies[j].count; });
      });
      return alike;
    }
    const ColumnVectors totals(rows.dense, 2);
    WithWidestVectors([&, sums = totals[0], counts = totals[1], dense = rows.dense](auto) {
      for (size_t i = 0; i < n_; ++i) {
        const T* const row = rows.values + i * dense.stride;
#pragma omp simd
        for (size_t j = 0; j < dense.stride; ++j) {
          const double x = row[j] - dense.centres[j];
          sums[j] += std::abs(x), counts[j] += x != 0 ? 1 : 0;
        }
      }
    });
    for (size_t j = 0; j < tallies.size(); ++j) tallies[j] = {totals[0][j], uint32_t(totals[1][j])};
    return false;
  }

  void FillFromSparse(const Rows<T>& rows, std::vector<Cursor>& cursors) const {
    ForEachRow(rows, [&](size_t i, const Row<T> row) {
      row.ForEach(1, [&](size_t j, double x) {
        Cursor& next = cursors[j];
        if (next.index) *next.index++ = i;
        if (next.value) next.index ? * next.value++ = x : next.value[i] += x;
      });
    });
  }

  // A sparse column has room for one entry more, so that a zero needs no branch.
  void FillFromDense(const Rows<T>& rows, std::vector<Cursor>& cursors) const {
    constexpr size_t kRows = 128;
    const size_t stride = rows.dense.stride;
    for (size_t first = 0; first < n_; first += kRows) {
      const size_t end = std::min(first + kRows, n_);
      for (const Column& column : columns_) {
        const T* const x = rows.values + column.origin;
        auto [index, value] = cursors[column.origin];
        const uint32_t* const last = index ? column.entries.columns + column.entries.size : nullptr;
        for (size_t i = first; !index && i < end; ++i) value[i] = x[i * stride];
        for (size_t i = first; index && i < end; ++i) {
          const bool kept = ((*value = x[i * stride]) != 0) & (index < last);
          *index = i, index += kept, value += kept;
        }
        cursors[column.origin] = {index, value};
      }
    }
  }

  void Measure(Column& column, bool centred) const {
    Row<T>& entries = column.entries;
    const T* const x = entries.values;
    const size_t size = entries.size;
    if (!column.dense())
      entries.uniform |= std::all_of(x, x + size * !entries.uniform, [=](T v) { return v == *x; });
    if (entries.uniform) {
      column.sum = size * std::abs(double{*x}), column.norm = std::sqrt(size) * std::abs(*x);
      return;
    }
    WithWidestVectors([&](auto) {
      double shifted = 0, sum = 0, squares = 0, centre = column.centre;
      if (centred && column.dense()) {  // Measuring from an entry makes a constant's mean exact.
#pragma omp simd reduction(+ : shifted)
        for (size_t i = 0; i < size; ++i) shifted += double{x[i]} - x[0];
        centre = x[0] + shifted / size;
      }
#pragma omp simd reduction(+ : sum, squares)
      for (size_t i = 0; i < size; ++i) {
        sum += std::abs(x[i] - centre), squares += (x[i] - centre) * (x[i] - centre);
      }
      column.moved = centre - column.centre, column.centre = centre;
      column.sum = sum, column.norm = std::sqrt(squares);
    });
  }

  const size_t n_;
  std::vector<Column> columns_;
  Scratch<uint32_t> indices_;
  Scratch<T> values_;
  double omitted_ = 0;
};

}  // namespace sagapp
