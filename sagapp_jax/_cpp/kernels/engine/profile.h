// The sizes of rows and columns, from which steps are set. Twins of _primitives/plain/passes.py.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <span>

#include "engine/pass.h"

namespace sagapp {

// The mean binary exponent of a row's entries, plus a constant. It is -1 if there are none.
template <class T>
double Level(const Row<T>& row) {
  const size_t count = row.uniform ? 1 : row.size;
  uint64_t sum = 0;
  for (size_t k = 0; k < count; ++k)
    sum += std::bit_cast<uint64_t>(double{row.values[k]}) << 1 >> 53;
  return row.size ? double(sum) / count : -1;
}

// √|x| for the values of sparse rows, which lie end to end.
template <class T>
void FindRoots(const Run<T>& run, std::vector<double>& roots) {
  const Row<T> last = run.rows[run.count - 1];
  const T* const values = run.rows[0].values;
  const size_t count = last.values - values + (last.uniform ? 1 : last.size);
  if (count > roots.size()) roots.resize(2 * count);
  WithWidestVectors([=, to = roots.data()](auto) {
#pragma omp simd
    for (size_t k = 0; k < count; ++k) to[k] = std::sqrt(std::abs(double{values[k]}));
  });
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
  struct Tally {
    double levels = 0, filled = 0, rows = 0, weight = 0;
  };
  std::vector<Tally> tallies(team.size());
  team.Run([&](size_t lane) {
    Tally own;
    data.ForEach(lane, team.size(), [&](const Rows<T> rows, size_t first) {
      for (size_t i = 0; i < rows.n;) {
        double found[Run<T>::kRows];
        size_t count = 1;
        if (!rows.dense) *found = Level(rows[i]);
        if (rows.dense) {
          const Tile<T> tile = Run<T>(rows, i).tile;
          tile.Levels(found), count = tile.count;
        }
        for (size_t r = 0; r < count; ++r, ++i) {
          const double weight = weights[first + i];
          const float level = levels[first + i] = weight > 0 ? 1 + found[r] : 0;
          const bool counts = plan.fit_intercept ? weight > 0 : level > 0;
          own.levels += level, own.filled += level > 0;
          own.rows += counts, own.weight += counts ? weight : 0;
        }
      }
    });
    tallies[lane] = own;
  });
  Tally all;
  for (const Tally& own : tallies) {
    all.levels += own.levels, all.filled += own.filled, all.rows += own.rows,
        all.weight += own.weight;
  }
  const double typical = all.levels / all.filled;
  *plan.rows = all.rows, *plan.mean_weight = all.rows > 0 ? all.weight / all.rows : 1;

  // A cell has a column's count, and its sum of √|x|.
  auto scatter = [&](size_t lane, double* cells) {
    data.ForEach(lane, team.size(), [&](const Rows<T> rows, size_t first) {
      const ColumnVectors sums(rows.dense, 2);
      const bool far = rows.d > 1 << 13;  // From the cache.
      std::vector<double> roots;
      for (size_t i = 0; i < rows.n;) {
        const Run<T> run(rows, i);
        const uint32_t* upcoming = run.upcoming;
        if (!rows.dense) FindRoots(run, roots);
        double factors[Run<T>::kRows];
        for (size_t r = 0; r < run.count; ++r, ++i) {
          const double excess = levels[first + i] - typical;
          factors[r] = levels[first + i] == 0 ? 0 : excess > 3 ? std::exp2(-excess) : 1;
          if (rows.dense || factors[r] == 0) continue;
          const Row<T> row = run.rows[r];
          const double* const own = roots.data() + (row.values - run.rows[0].values);
          const double factor = factors[r] == 1 ? 1 : std::sqrt(factors[r]);
          Row<double>{row.columns, own, row.size, row.uniform}.ForEach(
              factor, [&](size_t j, double x) {
                if (far) PrefetchFar(cells + size_t{2} * *upcoming++);
                AddVector<2>(cells + 2 * j, Vector<2>{1, x});
              });
        }
        if (rows.dense) run.tile.AccumulateSizes(factors, sums[0], sums[1]);
      }
      sums.ForEach([&](size_t j, size_t k, double sum) { cells[2 * j + k] += sum; });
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

// The means of max(a, 0), max(-a, 0) and a².
template <class T>
std::array<double, 3> TableSizes(std::span<const T> table) {
  constexpr size_t kRun = 128;
  Total totals[3];
  WithWidestVectors([&](auto) {
    for (size_t first = 0; first < table.size(); first += kRun) {
      const size_t end = std::min(first + kRun, table.size());
      double positive = 0, negative = 0, squares = 0;
#pragma omp simd reduction(+ : positive, negative, squares)
      for (size_t i = first; i < end; ++i) {
        const double a = table[i];
        positive += AtLeast(a, 0.0), negative += AtLeast(-a, 0.0), squares += a * a;
      }
      totals[0].Add(positive), totals[1].Add(negative), totals[2].Add(squares);
    }
  });
  const double size = table.size();
  return {totals[0].sum / size, totals[1].sum / size, totals[2].sum / size};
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
