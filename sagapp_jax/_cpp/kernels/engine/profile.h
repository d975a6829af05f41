// The sizes of rows and columns, from which steps are set. Twins of _primitives/plain/passes.py.
#pragma once

#include <bit>
#include <cmath>

#include "engine/pass.h"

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

template <class Source, class T>
void ColumnProfile(const Source& data, PerRow<T> weights, ProfilePlan<T> plan, size_t threads) {
  Team team(UsefulLanes(data.MostLanes(threads), data.num_entries, 2 * data.d));
  const Scratch<float> levels(data.n);  // Zero for a row that does not count.
  team.Run([&](size_t lane) {
    data.ForEach(lane, team.size(), [&](const Rows<T> rows, size_t first) {
      for (size_t i = 0; i < rows.n; ++i) {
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

  // A cell has a column's count, and its sum of √|x|.
  auto scatter = [&](size_t lane, double* cells) {
    data.ForEach(lane, team.size(), [&](const Rows<T> rows, size_t first) {
      for (size_t i = 0; i < rows.n;) {
        const Run<T> run(rows, i);
        const uint32_t* upcoming = run.upcoming;
        for (size_t r = 0; r < run.count; ++r, ++i) {
          if (levels[first + i] == 0) continue;
          const double excess = levels[first + i] - typical;
          run.rows[r].ForEach(excess > 3 ? std::exp2(-excess) : 1, [&](size_t j, double x) {
            PrefetchFar(cells + size_t{2} * *upcoming++);
            cells[2 * j] += 1, cells[2 * j + 1] += std::sqrt(std::abs(x));
          });
        }
      }
    });
  };
  auto gather = [=](size_t j, const double* cell) {
    const double root = cell[1] / std::max(cell[0], 1.0);
    plan.counts[j] = cell[0], plan.magnitudes[j] = root * root;
  };
  SumByColumn<One>(
      team, data.d, [] { return size_t{2}; }, [](size_t, double* cell) { cell[0] = cell[1] = 0; },
      scatter, gather);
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
