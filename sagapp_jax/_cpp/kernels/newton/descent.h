// Coordinate descent on a quadratic model of the loss. Twin of _primitives/plain/descent.py.
#pragma once

#include <bit>
#include <cmath>
#include <span>
#include <vector>

#include "data/columns.h"
#include "model/penalty.h"
#include "runtime/sampling.h"

namespace sagapp {

// A row's part of the model, without its factor. One cache miss serves both numbers.
struct alignas(16) ModelRow {
  double shift;  // Of the margin, less the intercept's.
  double curvature;
};

template <class T>
struct ModelColumn {
  Column<T> entries;
  double x;                 // The weight that the model has reached.
  double slope, curvature;  // At the start. The curvature is that with the intercept following.
  double coupling;          // The second derivative by this weight and the intercept.
  double l1, l2, lower, upper;
};

struct DescentPlan {
  double admission, forcing, budget;
  Key key;
  uint32_t iteration;
  int32_t max_sweeps;
};

template <class T>
struct Model {
  std::span<ModelColumn<T>> columns;
  ModelRow* rows;
  double epoch;           // The entries of the whole matrix.
  double intercept_step;  // One over the intercept's curvature, or zero if there is none.
  double intercept_shift;
};

// Writes the live slots in the order of one sweep, and returns how many there are.
inline size_t SweepOrder(const DescentPlan& plan, uint32_t sweep, const std::vector<uint8_t>& live,
                         uint32_t* order) {
  const uint64_t counter = uint64_t{plan.iteration} << 32 | 2 * sweep;
  const uint32_t start = RandomRow(plan.key, counter, 1 << 30);
  const uint32_t stride = RandomRow(plan.key, counter + 1, 1 << 30) | 1;
  const uint32_t mask = live.size() - 1;
  size_t count = 0;
  for (size_t position = 0; position <= mask; ++position) {
    const uint32_t turned = (start + stride * position) & mask, slot = turned ^ (turned >> 1);
    order[count] = slot;
    count += live[slot];
  }
  return count;
}

// Minimises the model along one column, and returns the step squared times the curvature.
template <class T>
double Visit(Model<T>& model, const DescentPlan& plan, ModelColumn<T>& column, uint8_t& live) {
  ModelRow* rows = model.rows;
  const double slope =
      column.slope + column.coupling * model.intercept_shift + column.l2 * column.x +
      column.entries.Dot([rows](size_t i) { return rows[i].curvature * rows[i].shift; });
  const double curvature = column.curvature + column.l2;
  const double free =
      Clip(-column.x, (-slope - column.l1) / curvature, (column.l1 - slope) / curvature);
  const double x = Clip(column.x + free, column.lower, column.upper), step = x - column.x;
  live = column.x != 0 || Pull(slope, column.lower, column.upper) >= plan.admission * column.l1;
  if (step == 0) return 0;
  column.x = x;
  column.entries.ForEach(step, [rows](size_t i, double change) { rows[i].shift += change; });
  model.intercept_shift -= column.coupling * model.intercept_step * step;
  return curvature * step * step;
}

// Returns the epochs read.
template <class T>
double Descend(Model<T>& model, const DescentPlan plan) {
  const size_t size = model.columns.size();
  std::vector<uint8_t> live(std::bit_ceil(size));
  std::vector<uint32_t> order(size + 1);
  double read = 0, total = 0;
  WithBestInstructions([&] {
    bool whole = true;
    for (int32_t sweep = 0; sweep < plan.max_sweeps && read + 1 <= plan.budget; ++sweep) {
      if (whole) std::fill_n(live.begin(), size, 1);
      const size_t count = SweepOrder(plan, sweep, live, order.data());
      double gain = 0;
      size_t entries = 0;
      for (size_t k = 0; k < count; ++k) {
        if (k + 6 < count) Prefetch(&model.columns[order[k + 6]], 1);
        if (k + 2 < count) model.columns[order[k + 2]].entries.PrefetchEntries();
        ModelColumn<T>& column = model.columns[order[k]];
        gain += Visit(model, plan, column, live[order[k]]);
        entries += column.entries.size();
      }
      read += entries / model.epoch, total += gain;
      whole = !(gain > plan.forcing * total);
      if (whole && count == size) break;
    }
  });
  return read;
}

}  // namespace sagapp
