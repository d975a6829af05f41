// The sizes of rows and columns, from which steps are set. Twins of _primitives/plain/passes.py.
#pragma once

#include <bit>
#include <cmath>

#include "passes.h"

namespace sagapp {

// The mean binary exponent of a row that is not empty, plus a constant.
template <class T>
double Level(const Row<T>& row) {
  const size_t count = row.uniform ? 1 : row.size;
  uint64_t sum = 0;
  for (size_t k = 0; k < count; ++k)
    sum += std::bit_cast<uint64_t>(double{row.values[k]}) << 1 >> 53;
  return double(sum) / count;
}

template <class T>
struct ProfilePlan {
  bool fit_intercept;
  T *counts, *magnitudes, *rows, *mean_weight;
};

// each(lane, lanes, visit) calls visit(rows, a range of them, the number of their row zero) for a
// lane's share of the data.
template <class Data, class T, class Each>
void ColumnProfileBy(const Data& data, PerRow<T> weights, ProfilePlan<T> plan, size_t threads,
                     Each&& each) {
  struct alignas(16) Cell {
    double count = 0, roots = 0;
    void operator+=(const Cell& other) { count += other.count, roots += other.roots; }
  };
  Team team(UsefulLanes(threads, data.num_entries, 2 * data.d));
  const Scratch<float> levels(data.n);  // Zero for a row that does not count.
  team.Run([&](size_t lane) {
    each(lane, team.size(), [&](const Rows<T> rows, Range range, size_t first) {
      for (size_t i = range.begin; i < range.end; ++i) {
        const Row<T> row = rows[i];
        levels[first + i] = row.size && weights[first + i] > 0 ? 1 + Level(row) : 0;
      }
    });
  });
  const double total = team.Sum(data.n, [&](size_t i) { return levels[i]; });
  const double typical = total / team.Sum(data.n, [&](size_t i) { return levels[i] > 0; });
  const auto counts = [&](size_t i) { return plan.fit_intercept ? weights[i] > 0 : levels[i] > 0; };
  const double count = team.Sum(data.n, counts);
  const double weight = team.Sum(data.n, [&](size_t i) { return counts(i) ? weights[i] : 0; });
  *plan.rows = count, *plan.mean_weight = count > 0 ? weight / count : 1;

  auto scatter = [&](size_t lane, Cell* cells) {
    each(lane, team.size(), [&](const Rows<T> rows, Range range, size_t first) {
      for (size_t i = range.begin; i < range.end;) {
        const Block<T> block(rows, i, range.end);
        const uint32_t* upcoming = block.upcoming;
        for (size_t r = 0; r < block.count; ++r, ++i) {
          if (levels[first + i] == 0) continue;
          const double excess = levels[first + i] - typical;
          block.rows[r].ForEach(excess > 3 ? std::exp2(-excess) : 1, [&](size_t j, double x) {
            PrefetchFar(cells + *upcoming++);
            cells[j] += Cell{1, std::sqrt(std::abs(x))};
          });
        }
      }
    });
  };
  auto gather = [=](size_t j, const Cell& cell) {
    const double root = cell.roots / std::max(cell.count, 1.0);
    plan.counts[j] = cell.count, plan.magnitudes[j] = root * root;
  };
  SumByColumn<Cell>(
      team, data.d, [](size_t) { return Cell{}; }, scatter, gather);
}

template <class T>
void ColumnProfile(const Rows<T>& rows, PerRow<T> weights, ProfilePlan<T> plan, size_t threads) {
  auto each = [&](size_t lane, size_t lanes, auto&& visit) {
    visit(rows, rows.Part(lane, lanes), 0);
  };
  ColumnProfileBy(rows, weights, plan, threads, each);
}

template <class T>
void SquaredRowNorms(const Rows<T>& rows, T* norms) {
  for (size_t i = 0; i < rows.n; ++i) {
    double sum = 0;
    rows[i].ForEach(1, [&](size_t, double x) { sum += x * x; });
    norms[i] = sum;
  }
}

}  // namespace sagapp
