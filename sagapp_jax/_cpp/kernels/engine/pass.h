// Threaded passes over all the rows in order. Twins of _primitives/plain/passes.py.
// Sums are taken in double whatever the dtype, and in an order that only the lane count decides.
#pragma once

#include <optional>
#include <vector>

#include "data/class_products.h"
#include "data/samples.h"

namespace sagapp {

// Gives each of d columns a cell of `size` units in each lane. Calls blank(j, cell) for each, then
// scatter(lane, cells), then gather(j, the lanes' sum).
template <class Margins>
void SumByColumn(Team& team, size_t d, auto size, auto&& blank, auto&& scatter, auto&& gather) {
  std::vector<Units<Margins>> cells(team.size());
  team.Run([&](size_t lane) {
    auto* const own = (cells[lane] = Units<Margins>(d * size())).data();
    for (size_t j = 0; j < d; ++j) blank(j, own + j * size());
    scatter(lane, own);
  });
  team.ForEach(d, [&, lanes = team.size(), first = cells[0].data()](size_t j) {
    auto* const sum = first + j * size();
    for (size_t lane = 1; lane < lanes; ++lane) {
      for (size_t v = 0; v < size(); ++v) sum[v] += cells[lane].data()[j * size() + v];
    }
    gather(j, sum);
  });
}

template <class T>
struct PassPlan {
  const T *w, *intercept;
  PerRow<T> refresh;
  T *table, *u_bar, *table_mean, *loss;
};

// A cell has a column's weights beside its sums, so that one cache miss serves both. `totals` has
// the loss, and then the table's sum for each margin.
template <class Loss, class T>
void PassOver(Loss& loss, const Rows<T> rows, const Samples<T> samples, const PerRow<T> refresh,
              const T* intercept, T* table, typename Loss::Margins::Unit* cells, Total* totals) {
  constexpr size_t kRows = Run<T>::kRows, kRowsOfAProduct = 32;
  const auto margins = loss.margins;
  const size_t units = margins.units(), size = 2 * units;
  PerMargin bias(margins), own(margins), table_sum(margins);
  PerMargin<typename Loss::Margins, kRows> z(margins);
  Load(margins, intercept, bias);
  const size_t apart = units * sizeof(*cells) / sizeof(double);
  const bool far = !rows.dense && rows.d * size * sizeof(*cells) > 1 << 17;  // From the cache.
  std::optional<ClassProducts> products;
  if (rows.dense && margins.count >= ClassProducts::kFewestClasses) {
    products.emplace(kRowsOfAProduct, rows.dense.width, apart);
  }
  const size_t separate = rows.dense && !products ? margins.count : 0;
  const ColumnVectors w(rows.dense, separate), sums(rows.dense, separate);
  w.ForEach([&](size_t j, size_t k, double& x) { x = Numbers(cells + j * size)[k]; });
  for (size_t first = 0, count; first < rows.n; first += count) {
    Run<T> run(rows, first);
    if (products) run.tile.count = run.count = std::min(kRowsOfAProduct, rows.n - first);
    if (products) products->Load(run.tile);
    count = run.count;
    double label[kRows], weight[kRows], share[kRows];
    Prefetch(&samples.labels[first] + 2 * kRows, kRows);
    Prefetch(table + (first + 2 * kRows) * margins.count, kRows);
    const uint32_t* upcoming = run.upcoming;
    for (size_t r = 0; r < count; ++r) {
      for (size_t v = 0; v < units; ++v) own[v] = bias[v];
      AddOffsets(margins, samples.Offsets(first + r), Numbers(own));
      const auto weights_of = [&](size_t j) {
        PrefetchUnits(cells + *upcoming++ * size, size);
        return cells + j * size;
      };
      if (far) AddProducts(margins, run.rows[r], weights_of, own);
      if (!far && !rows.dense) {
        AddProducts(margins, run.rows[r], [&](size_t j) { return cells + j * size; }, own);
      }
      for (size_t v = 0; v < units; ++v) z[r * units + v] = own[v];
      label[r] = samples.Label(first + r), weight[r] = samples.weights[first + r];
      share[r] = refresh[first + r];
    }
    for (size_t k = 0; k < separate; ++k) {
      run.tile.Multiply(w[k], Numbers(z) + k, apart);
    }
    if (products) products->Multiply(Numbers(cells), 2 * apart, Numbers(z));
    totals[0].Add(loss.DifferentiateRows(count, label, weight, z));
    for (size_t v = 0; v < units; ++v) table_sum[v] = typename Loss::Margins::Unit{};
    for (size_t r = 0; r < count; ++r) {
      T* const entry = table + (first + r) * margins.count;
      auto* const a = z + r * units;
      Load(margins, entry, own);
      for (size_t v = 0; v < units; ++v) a[v] = share[r] * a[v] + (1 - share[r]) * own[v];
      Store(margins, a, entry), Load(margins, entry, a);  // u_bar is of what is stored.
      for (size_t v = 0; v < units; ++v) table_sum[v] += a[v];
    }
    for (size_t k = 0; k < margins.count; ++k) totals[1 + k].Add(Numbers(table_sum)[k]);
    for (size_t k = 0; k < separate; ++k) {
      run.tile.Accumulate(Numbers(z) + k, apart, sums[k]);
    }
    if (products) products->Accumulate(Numbers(z), Numbers(cells + units), 2 * apart);
    for (size_t r = 0; !rows.dense && r < count; ++r) {
      for (size_t v = 0; v < units; ++v) own[v] = z[r * units + v];
      ForEachEntry(margins, run.rows[r], [&](size_t j, double x) {
        for (size_t v = 0; v < units; ++v) cells[j * size + units + v] += x * own[v];
      });
    }
  }
  sums.ForEach([&](size_t j, size_t k, double x) { Numbers(cells + j * size + units)[k] += x; });
}

// Takes the rows from `first` on. Every source shares this one copy of the loop.
template <class Loss, class T>
SAGAPP_NOINLINE void PassOver(const Rows<T>& rows, size_t first, const Samples<T>& samples,
                              const PassPlan<T>& plan, typename Loss::Margins::Unit* cells,
                              Total* totals) {
  WithBestInstructions([&] {
    Loss::With(samples.options, [&](auto& loss) {
      PassOver(loss, rows, samples.From(first), plan.refresh.From(first), plan.intercept,
               plan.table + first * loss.margins.count, cells, totals);
    });
  });
}

template <class Loss, class Source, class T>
void FullPass(const Source& source, const Samples<T>& samples, const PassPlan<T>& plan,
              size_t threads) {
  using Margins = typename Loss::Margins;
  using Unit = typename Margins::Unit;
  const Margins margins{samples.options.margins};
  const size_t count = margins.count, units = margins.units(), height = source.n + source.padding;
  Team team(UsefulLanes(source.MostLanes(threads),
                        (source.num_entries + 8 * source.n * count) * units, source.d * units));
  std::vector<Total> totals(team.size() * (1 + count));
  SumByColumn<Margins>(
      team, source.d, [=] { return 2 * margins.units(); },
      [=, w = plan.w](size_t j, Unit* cell) {
        Load(margins, w + j * margins.count, cell);
        for (size_t v = 0; v < margins.units(); ++v) cell[margins.units() + v] = Unit{};
      },
      [&](size_t lane, Unit* cells) {
        source.ForEach(lane, team.size(), [&](const Rows<T>& rows, size_t first) {
          PassOver<Loss>(rows, first, samples, plan, cells, &totals[lane * (1 + count)]);
        });
      },
      [=, u_bar = plan.u_bar, share = 1.0 / height](size_t j, const Unit* cell) {
        Store(margins, cell + margins.units(), u_bar + j * margins.count, share);
      });
  for (size_t k = 0; k <= count; ++k) {
    double sum = 0;
    for (size_t lane = 0; lane < team.size(); ++lane) sum += totals[lane * (1 + count) + k].sum;
    (k ? plan.table_mean[k - 1] : *plan.loss) = sum / height;
  }
}

// The mean over the rows of terms(loss, first row, count, labels, weights, the intercept, room for
// the rows' margins), which sums those of a run.
template <class Loss, class T>
double MeanOfRuns(size_t n, const Samples<T>& samples, const T* intercept, size_t threads,
                  auto terms) {
  constexpr size_t kRows = 128;
  Team team(UsefulLanes(threads, 8 * n * samples.options.margins, 0));
  std::vector<Total> totals(team.size());
  team.Run([&](size_t lane) {
    Loss loss(samples.options);
    PerMargin bias(loss.margins);
    PerMargin<typename Loss::Margins, kRows> room(loss.margins);
    Load(loss.margins, intercept, bias);
    const auto [begin, end] = Share(n, lane, team.size());
    for (size_t first = begin; first < end; first += kRows) {
      const size_t count = std::min(kRows, end - first);
      double label[kRows], weight[kRows];
      samples.Gather(first, count, label, weight);
      totals[lane].Add(terms(loss, first, count, label, weight, bias + 0, room + 0));
    }
  });
  return Sum(totals) / n;
}

template <class Loss, class T>
double MeanLoss(size_t n, const Samples<T>& samples, const T* intercept, size_t threads) {
  const auto terms = [&](Loss& loss, size_t first, size_t count, const double* label,
                         const double* weight, const auto* bias, auto* z) {
    for (size_t r = 0, units = loss.margins.units(); r < count; ++r) {
      for (size_t v = 0; v < units; ++v) z[r * units + v] = bias[v];
      AddOffsets(loss.margins, samples.Offsets(first + r), Numbers(z + r * units));
    }
    return loss.DifferentiateRows(count, label, weight, z);
  };
  return MeanOfRuns<Loss>(n, samples, intercept, threads, terms);
}

template <class Loss, class T>
double MeanConjugate(size_t n, const Samples<T>& samples, const auto* table, double factor,
                     const T* intercept, size_t threads) {
  const auto terms = [&](const Loss& loss, size_t first, size_t count, const double* label,
                         const double* weight, const auto* bias, auto* a) {
    const auto margins = loss.margins;
    const size_t units = margins.units();
    double offset = 0;
#pragma omp simd reduction(+ : offset)
    for (size_t r = 0; r < count; ++r) {
      Load(margins, table + (first + r) * margins.count, a + r * units,
           factor / (weight[r] > 0 ? weight[r] : 1));
      for (size_t v = 0; v < units; ++v) offset += weight[r] * SumOf(a[r * units + v] * bias[v]);
    }
    for (size_t r = 0; samples.offsets && r < count; ++r) {
      const T* const own = samples.Offsets(first + r);
      for (size_t k = 0; k < margins.count; ++k) {
        offset += weight[r] * Numbers(a + r * units)[k] * own[k];
      }
    }
    return loss.SumConjugates(count, label, weight, a) - offset;
  };
  return MeanOfRuns<Loss>(n, samples, intercept, threads, terms);
}

}  // namespace sagapp
