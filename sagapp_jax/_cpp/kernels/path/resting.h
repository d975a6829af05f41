// Bounds on the slopes of the weights that rest at zero, so that few of their columns are read.
//
// If the table goes from t to α·t + e, a slope xᵀt goes to at most α·|xᵀt| + |xᵀe|, and Hölder's
// inequality bounds the last term by norms.
#pragma once

#include "path/column_copy.h"
#include "path/row_model.h"

namespace sagapp {

struct Weight {
  uint32_t margin, column;
  double slope = 0;                         // Of the loss, by the table.
  double value = 0, base = 0, earlier = 0;  // At the rows' three margins.
  double curvature = -1;                    // Negative until it is known.
};

// Sets the slopes of a range of weights, and returns the cost.
template <class T>
double FindSlopes(const ColumnCopy<T>& columns, const RowModel& rows, auto&& weights) {
  double cost = 0;
  for (Weight& w : weights) w.slope = 0, cost += columns[w.column].cost();
  columns.ForEachPart(weights,
                      [&, share = 1.0 / rows.n](Weight& w, const auto& part, size_t first) {
                        w.slope += share * part.Dot(rows.table + w.margin * rows.n + first);
                      });
  return cost;
}

template <class T>
class Resting {
 public:
  Resting(const ColumnCopy<T>& columns, const RowModel& rows)
      : columns_(columns),
        rows_(rows),
        bounds_(columns.size() * rows.k),
        latest_(columns.size()),
        seen_(rows.n * rows.k) {
    for (size_t j = 0; j < columns.size(); ++j) {
      const double inverse = 1 / std::max(columns[j].l1, 1e-100);
      sums_.push_back(columns[j].sum * inverse), norms_.push_back(columns[j].norm * inverse);
      cost_ += rows.k * columns[j].cost();
    }
  }

  void Add(size_t j, size_t margin) { Bound(j, margin) = HUGE_VAL, cost_ += columns_[j].cost(); }
  void Remove(size_t j, size_t margin) {
    Bound(j, margin) = -HUGE_VAL, cost_ -= columns_[j].cost();
  }

  // Moves to `awake` each weight whose slope is over `l1` times its factor. Returns the cost.
  double Wake(double l1, std::vector<Weight>& awake) {
    const size_t n = rows_.n, size = columns_.size();
    const double level = l1 * n;
    double cost = 0;
    const double loosening = 0.5 * (n + size);
    const bool lazy = cost_ > 3 * loosening * rows_.k;  // If not, the bounds are left infinite.
    ++wakes_;
    for (uint32_t margin = 0; margin < rows_.k; ++margin) {
      const double* const table = rows_.table + margin * n;
      double* const bounds = &Bound(0, margin);
      if (lazy) Loosen(table, seen_.data() + margin * n, bounds), cost += loosening;
      due_.clear();
      for (uint32_t j = 0; j < size; ++j) {
        if (!(bounds[j] <= (lazy ? level : -HUGE_VAL))) due_.push_back({margin, j});
      }
      cost += FindSlopes(columns_, rows_, due_);
      for (const Weight& w : due_) {
        const auto& column = columns_[w.column];
        const double pull = n * column.Pull(w.slope) / column.l1;
        bounds[w.column] = lazy ? n * std::abs(w.slope) / column.l1 : HUGE_VAL;
        Latest& latest = latest_[w.column];
        latest = {std::max<float>(latest.wake == wakes_ ? latest.share : 0, pull / level), wakes_};
        if (!(pull <= level)) Remove(w.column, margin), awake.push_back(w);
      }
    }
    return cost;
  }

  // How near a column was to waking when it was last read. It would at one.
  float Nearness(size_t j) const { return latest_[j].share; }

 private:
  struct Latest {
    float share;
    uint32_t wake;
  };

  double& Bound(size_t j, size_t margin) { return bounds_[margin * columns_.size() + j]; }

  void Loosen(const double* table, double* seen, double* bounds) const {
    const size_t n = rows_.n;
    double along, length;
    WithWidestVectors([&](auto) { along = Dot(table, seen, n), length = Dot(seen, seen, n); });
    const double share = Clip(along / (length + 1e-300), 0.5, 2.0);
    const Norms change = NormsOf(table, share, seen, n);
    const double distance = std::sqrt(change.squares),
                 largest = NormsOf(table, 0, table, n).largest;
    std::copy_n(table, n, seen);
    WithWidestVectors([=, size = sums_.size(), sums = sums_.data(), norms = norms_.data()](auto) {
#pragma omp simd
      for (size_t j = 0; j < size; ++j) {
        const double moved =
            share * bounds[j] + AtMost(norms[j] * distance, sums[j] * change.largest);
        bounds[j] = AtMost(moved, sums[j] * largest);
      }
    });
  }

  const ColumnCopy<T>& columns_;
  const RowModel& rows_;
  double cost_ = 0;  // Of reading all that rest.
  uint32_t wakes_ = 0;
  std::vector<double> bounds_;  // Over the column's factor. Minus infinity if it is not at rest.
  std::vector<Latest> latest_;
  std::vector<Weight> due_;
  std::vector<double> seen_;  // The table that they are for.
  std::vector<double> sums_, norms_;
};

}  // namespace sagapp
