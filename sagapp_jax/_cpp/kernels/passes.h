// Threaded passes over all the rows in order. Twins of _primitives/plain/passes.py.
// Sums are taken in double whatever the dtype, and in an order that only the lane count decides.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "rows.h"
#include "team.h"

namespace sagapp {

// Rows are taken a block at a time, so that the loss is computed in vectors.
constexpr size_t kBlock = 64;

// A compensated sum: the gap is a small difference of two of them.
struct alignas(kCacheLine) Total {
  double sum = 0, lost = 0;

  void Add(double x) {
    const double next = sum + (x - lost);
    lost = (next - sum) - (x - lost);
    sum = next;
  }
};

inline double Sum(const std::vector<Total>& totals) {
  double sum = 0;
  for (const Total& total : totals) sum += total.sum;
  return sum;
}

// Gives each lane its share of the rows and a zeroed Cell for each column, through
// scatter(lane, range, cells). Then calls gather(j, the lanes' sum) for each column.
template <class Cell, class T, class Scatter, class Gather>
void SumByColumn(Team& team, const Rows<T>& rows, Scatter&& scatter, Gather&& gather) {
  const size_t lanes = team.size();
  std::vector<Scratch<Cell>> cells(lanes);
  team.Run([&](size_t lane) {
    cells[lane] = Scratch<Cell>(rows.d);
    std::fill_n(cells[lane].data(), rows.d, Cell{});
    scatter(lane, Share(rows.n, lane, lanes), cells[lane].data());
  });
  team.Run([&](size_t lane) {
    const auto [begin, end] = Share(rows.d, lane, lanes);
    Cell* sums = cells[0].data();
    for (size_t other = 1; other < lanes; ++other) {
      const Cell* part = cells[other].data();
      for (size_t j = begin; j < end; ++j) sums[j] += part[j];
    }
    for (size_t j = begin; j < end; ++j) gather(j, sums[j]);
  });
}

template <class T>
struct PassPlan {
  const T* w;
  double intercept;
  PerRow<T> refresh;
  T *table, *u_bar, *table_mean, *loss;
};

template <class Loss, class T>
void PassOver(const Rows<T> rows, const Samples<T> samples, const PassPlan<T> plan, Range range,
              double* sums, Total& loss, Total& table_sum) {
  for (size_t first = range.begin; first < range.end; first += kBlock) {
    const size_t count = std::min(kBlock, range.end - first);
    Row<T> block[kBlock];
    double margin[kBlock], label[kBlock], weight[kBlock], refresh[kBlock];
    for (size_t r = 0; r < count; ++r) {
      block[r] = rows[first + r];
      margin[r] = plan.intercept + block[r].Dot([&](uint32_t j) {
        Prefetch(sums + rows.Checked(j));
        return plan.w[j];
      });
      label[r] = samples.labels[first + r];
      weight[r] = samples.weights[first + r];
      refresh[r] = plan.refresh[first + r];
    }
    T* table = plan.table + first;
    double block_loss = 0, block_table = 0;
#pragma omp simd reduction(+ : block_loss, block_table)
    for (size_t r = 0; r < count; ++r) {
      const double gradient = weight[r] * Loss::Derivative(margin[r], label[r]);
      table[r] = refresh[r] * gradient + (1 - refresh[r]) * table[r];
      block_loss += weight[r] * Loss::Value(margin[r], label[r]);
      block_table += table[r];
    }
    loss.Add(block_loss), table_sum.Add(block_table);
    for (size_t r = 0; r < count; ++r) {
      const Row<T> row = block[r];
      row.WithValues([&, a = double{table[r]}](auto value) {
#pragma GCC unroll 2
        for (size_t k = 0; k < row.size; ++k) sums[row.columns[k]] += a * value(k);
      });
    }
  }
}

template <class Loss, class T>
void FullPass(const Rows<T>& rows, const Samples<T>& samples, const PassPlan<T>& plan,
              size_t threads) {
  Team team(UsefulLanes(threads, rows.num_entries + 4 * rows.n, rows.d));
  std::vector<Total> loss(team.size()), table_sum(team.size());
  SumByColumn<double>(
      team, rows,
      [&](size_t lane, Range range, double* sums) {
        PassOver<Loss>(rows, samples, plan, range, sums, loss[lane], table_sum[lane]);
      },
      [u_bar = plan.u_bar, share = 1.0 / rows.n](size_t j, double sum) { u_bar[j] = sum * share; });
  *plan.loss = Sum(loss) / rows.n;
  *plan.table_mean = Sum(table_sum) / rows.n;
}

template <class Loss, class T>
double MeanConjugate(size_t n, const Samples<T>& samples, const T* table, double scale,
                     double intercept, size_t threads) {
  Team team(UsefulLanes(threads, 4 * n, 0));
  std::vector<Total> totals(team.size());
  team.Run([&](size_t lane) {
    const auto [begin, end] = Share(n, lane, team.size());
    for (size_t first = begin; first < end; first += kBlock) {
      const size_t count = std::min(kBlock, end - first);
      double label[kBlock], weight[kBlock], sum = 0;
      for (size_t r = 0; r < count; ++r) {
        label[r] = samples.labels[first + r], weight[r] = samples.weights[first + r];
      }
#pragma omp simd reduction(+ : sum)
      for (size_t r = 0; r < count; ++r) {
        const double a = scale * table[first + r] / (weight[r] > 0 ? weight[r] : 1);
        sum += weight[r] * (Loss::Conjugate(a, label[r]) - a * intercept);
      }
      totals[lane].Add(sum);
    }
  });
  return Sum(totals) / n;
}

template <class T>
void ColumnProfile(const Rows<T>& rows, T* counts, T* magnitudes, size_t threads) {
  struct Cell {
    double count = 0, roots = 0;
    void operator+=(const Cell& other) { count += other.count, roots += other.roots; }
  };
  Team team(UsefulLanes(threads, rows.num_entries, 2 * rows.d));
  SumByColumn<Cell>(
      team, rows,
      [rows](size_t, Range range, Cell* cells) {
        for (size_t i = range.begin; i < range.end; ++i) {
          const Row<T> row = rows[i];
          row.WithValues([&](auto value) {
            for (size_t k = 0; k < row.size; ++k) {
              cells[rows.Checked(row.columns[k])] += Cell{1, std::sqrt(std::abs(value(k)))};
            }
          });
        }
      },
      [=](size_t j, const Cell& cell) {
        const double root = cell.roots / std::max(cell.count, 1.0);
        counts[j] = cell.count, magnitudes[j] = root * root;
      });
}

template <class T>
void SquaredRowNorms(const Rows<T>& rows, T* norms) {
  for (size_t i = 0; i < rows.n; ++i) {
    const Row<T> row = rows[i];
    norms[i] = row.WithValues([&](auto value) {
      double sum = 0;
      for (size_t k = 0; k < row.size; ++k) sum += value(k) * value(k);
      return sum;
    });
  }
}

}  // namespace sagapp
