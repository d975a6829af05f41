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

// Gives each lane a Cell, blank(j), for each of the d columns, through scatter(lane, cells). Then
// calls gather(j, the lanes' sum) for each column.
template <class Cell, class Blank, class Scatter, class Gather>
void SumByColumn(Team& team, size_t d, Blank&& blank, Scatter&& scatter, Gather&& gather) {
  const size_t lanes = team.size();
  std::vector<Scratch<Cell>> cells(lanes);
  team.Run([&](size_t lane) {
    cells[lane] = Scratch<Cell>(d);
    Cell* own = cells[lane].data();
    for (size_t j = 0; j < d; ++j) own[j] = blank(j);
    scatter(lane, own);
  });
  team.Run([&](size_t lane) {
    const auto [begin, end] = Share(d, lane, lanes);
    for (size_t j = begin; j < end; ++j) {
      Cell sum = cells[0][j];
      for (size_t other = 1; other < lanes; ++other) sum += cells[other][j];
      gather(j, sum);
    }
  });
}

template <class T>
struct PassPlan {
  const T* w;
  double intercept;
  PerRow<T> refresh;
  T *table, *u_bar, *table_mean, *loss;
};

// A column's weight lies beside its sum, so that one cache miss serves both.
struct alignas(16) PassCell {
  double w, sum;
  void operator+=(const PassCell& other) { sum += other.sum; }
};

template <class Loss, class T>
void PassOver(const Rows<T> rows, const Samples<T> samples, const PassPlan<T> plan, Range range,
              PassCell* cells, Total& loss_sum, Total& table_sum) {
  const Loss loss(samples.shape);
  for (size_t first = range.begin, count; first < range.end; first += count) {
    const Block<T> block(rows, first, range.end);
    count = block.count;
    constexpr size_t kRows = Block<T>::kRows;
    double margin[kRows], label[kRows], weight[kRows], refresh[kRows];
    Prefetch(&samples.labels[first] + 2 * kRows, kRows),
        Prefetch(plan.table + first + 2 * kRows, kRows);
    const uint32_t* upcoming = block.upcoming;
    for (size_t r = 0; r < count; ++r) {
      const Row<T> row = block.rows[r];
      margin[r] = plan.intercept + row.Dot([&](size_t j) {
        PrefetchFar(cells + *upcoming++);
        return cells[j].w;
      });
      label[r] = samples.labels[first + r];
      weight[r] = samples.weights[first + r];
      refresh[r] = plan.refresh[first + r];
    }
    T* table = plan.table + first;
    double block_loss = 0, block_table = 0;
#pragma omp simd reduction(+ : block_loss, block_table)
    for (size_t r = 0; r < count; ++r) {
      const double gradient = weight[r] * loss.Derivative(margin[r], label[r]);
      table[r] = refresh[r] * gradient + (1 - refresh[r]) * table[r];
      block_loss += weight[r] * loss.Value(margin[r], label[r]);
      block_table += table[r];
    }
    loss_sum.Add(block_loss), table_sum.Add(block_table);
    for (size_t r = 0; r < count; ++r) {
      const Row<T> row = block.rows[r];
      row.ForEach(table[r], [&](size_t j, double term) { cells[j].sum += term; });
    }
  }
}

// scatter(lane, lanes, cells, loss, table sum) takes a lane's share of the rows through PassOver.
template <class Data, class T, class F>
void FullPassBy(const Data& data, const PassPlan<T>& plan, size_t threads, F&& scatter) {
  Team team(UsefulLanes(threads, data.num_entries + 4 * data.n, data.d));
  std::vector<Total> loss(team.size()), table_sum(team.size());
  SumByColumn<PassCell>(
      team, data.d,
      [w = plan.w](size_t j) {
        return PassCell{w[j], 0};
      },
      [&](size_t lane, PassCell* cells) {
        scatter(lane, team.size(), cells, loss[lane], table_sum[lane]);
      },
      [u_bar = plan.u_bar, share = 1.0 / data.n](size_t j, PassCell cell) {
        u_bar[j] = cell.sum * share;
      });
  *plan.loss = Sum(loss) / data.n;
  *plan.table_mean = Sum(table_sum) / data.n;
}

template <class Loss, class T>
void FullPass(const Rows<T>& rows, const Samples<T>& samples, const PassPlan<T>& plan,
              size_t threads) {
  auto scatter = [&](size_t lane, size_t lanes, PassCell* cells, Total& loss, Total& table_sum) {
    PassOver<Loss>(rows, samples, plan, rows.Part(lane, lanes), cells, loss, table_sum);
  };
  FullPassBy(rows, plan, threads, scatter);
}

template <class Loss, class T>
double MeanConjugate(size_t n, const Samples<T>& samples, const T* table, double scale,
                     double intercept, size_t threads) {
  constexpr size_t kBlock = 256;
  Team team(UsefulLanes(threads, 4 * n, 0));
  std::vector<Total> totals(team.size());
  team.Run([&](size_t lane) {
    const Loss loss(samples.shape);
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
        sum += weight[r] * (loss.Conjugate(a, label[r]) - a * intercept);
      }
      totals[lane].Add(sum);
    }
  });
  return Sum(totals) / n;
}

}  // namespace sagapp
