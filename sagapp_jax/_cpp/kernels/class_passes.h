// Threaded passes over all the rows, with K classes. Twins of _primitives/plain/passes.py.
#pragma once

#include <vector>

#include "passes.h"
#include "softmax.h"

namespace sagapp {

template <class T>
struct ClassPassPlan {
  const T* model;  // If not null, each row's probabilities: the loss is its quadratic model there.
  const T *w, *intercept;
  PerRow<T> refresh;
  T *table, *u_bar, *table_mean, *loss;
};

// The columns of w that are not all zero, padded and in double. The others share slot zero, so a
// sparse model stays in the cache.
class PackedWeights {
 public:
  template <class T>
  PackedWeights(Team& team, AnyClasses classes, size_t d, const T* w)
      : slots_(d), fours_((d + 1) * classes.fours()) {
    const size_t count = classes.count, fours = classes.fours();
    for (size_t v = 0; v < fours; ++v) fours_.data()[v] = Four{};
    team.Run([&](size_t lane) {
      const auto [begin, end] = Share(d, lane, team.size());
      for (size_t j = begin, slot = begin + 1; j < end; ++j) {
        bool any = false;
        for (size_t k = 0; k < count; ++k) any |= w[j * count + k] != 0;
        slots_[j] = any ? slot : 0;
        if (any) Load(classes, w + j * count, fours_.data() + slot++ * fours);
      }
    });
  }

  const uint32_t* slots() const { return slots_.data(); }
  const Four* data() const { return fours_.data(); }

 private:
  Scratch<uint32_t> slots_;
  Fours fours_;
};

// `sums` has a place for each column, and then one for the intercept.
template <size_t kFours, class T>
void ClassPassOver(Classes<kFours> classes, const Rows<T> rows, const Samples<T> samples,
                   const ClassPassPlan<T> plan, const PackedWeights& packed, Range range,
                   Four* sums, Total& loss_sum) {
  const size_t fours = classes.fours();
  const uint32_t* slots = packed.slots();
  const Four* weights = packed.data();
  Softmax loss(classes);
  PerClass intercept(classes), own(classes), block_sum(classes);
  Load(classes, plan.intercept, intercept);
  const Fours staged(Block<T>::kRows * fours);
  for (size_t first = range.begin, count; first < range.end; first += count) {
    const Block<T> block(rows, first, range.end);
    count = block.count;
    const uint32_t* upcoming = block.upcoming;
    for (size_t r = 0; r < count; ++r) {
      for (size_t v = 0; v < fours; ++v) own[v] = intercept[v];
      const auto weights_of = [&](size_t j) {
        PrefetchFar(slots + *upcoming++), PrefetchFours(sums + j * fours, fours);
        return weights + slots[j] * fours;
      };
      AddProducts(classes, block.rows[r], weights_of, own);
      for (size_t v = 0; v < fours; ++v) staged.data()[r * fours + v] = own[v];
    }
    double block_loss = 0;
    for (size_t v = 0; v < fours; ++v) block_sum[v] = Four{};
    for (size_t r = 0, i = first; r < count; ++r, ++i) {
      Four* z = staged.data() + r * fours;
      T* entries = plan.table + i * classes.count;
      const double weight = samples.weights[i], refresh = plan.refresh[i];
      block_loss +=
          weight * (plan.model ? loss.DifferentiateModel(plan.model + i * classes.count, z)
                               : loss.Differentiate(samples.labels[i], z));
      Load(classes, entries, own);
      if (refresh != 0) {
        for (size_t v = 0; v < fours; ++v)
          own[v] = refresh * weight * z[v] + (1 - refresh) * own[v];
        Store(classes, own, entries), Load(classes, entries, own);  // u_bar is of what is stored.
      }
      for (size_t v = 0; v < fours; ++v) z[v] = own[v], block_sum[v] += own[v];
    }
    loss_sum.Add(block_loss);
    for (size_t v = 0; v < fours; ++v) sums[rows.d * fours + v] += block_sum[v];
    for (size_t r = 0; r < count; ++r) {
      for (size_t v = 0; v < fours; ++v) own[v] = staged.data()[r * fours + v];
      ForEachEntry(block.rows[r], [&](size_t j, double x) {
        for (size_t v = 0; v < fours; ++v) sums[j * fours + v] += x * own[v];
      });
    }
  }
}

template <class T>
void ClassFullPass(AnyClasses classes, const Rows<T>& rows, const Samples<T>& samples,
                   const ClassPassPlan<T>& plan, size_t threads) {
  const size_t fours = classes.fours();
  Team team(UsefulLanes(threads, (rows.num_entries + 16 * rows.n) * fours, 2 * rows.d * fours));
  const PackedWeights packed(team, classes, rows.d, plan.w);
  std::vector<Total> loss(team.size());
  std::vector<Fours> sums(team.size());
  WithClasses(classes.count, [&](auto known) {
    team.Run([&](size_t lane) {
      sums[lane] = Fours((rows.d + 1) * fours);
      std::fill_n(Numbers(sums[lane].data()), (rows.d + 1) * classes.width(), 0.0);
      const Range range = rows.Part(lane, team.size());
      ClassPassOver(known, rows, samples, plan, packed, range, sums[lane].data(), loss[lane]);
    });
  });
  team.ForEach(rows.d + 1, [&, share = 1.0 / rows.n](size_t j) {
    Four* sum = sums[0].data() + j * fours;
    for (size_t lane = 1; lane < sums.size(); ++lane) {
      for (size_t v = 0; v < fours; ++v) sum[v] += sums[lane].data()[j * fours + v];
    }
    Store(classes, sum, j < rows.d ? plan.u_bar + j * classes.count : plan.table_mean, share);
  });
  *plan.loss = Sum(loss) / rows.n;
}

// The conjugate is Σ p log p. A row's positive entries are the probabilities of the other classes,
// and its own class has what they leave.
template <class T>
double ClassMeanConjugate(AnyClasses classes, size_t n, PerRow<T> weights, const T* table,
                          double scale, const T* intercept, size_t threads) {
  constexpr size_t kBlock = 32;
  const size_t fours = classes.fours(), width = classes.width();
  Team team(UsefulLanes(threads, 4 * n * width, 0));
  std::vector<Total> totals(team.size());
  team.Run([&](size_t lane) {
    PerClass offsets(classes), a(classes);
    Load(classes, intercept, offsets);
    const Scratch<double> p(kBlock * (width + 1)), factors(kBlock * (width + 1));
    const auto [begin, end] = Share(n, lane, team.size());
    for (size_t first = begin; first < end; first += kBlock) {
      const size_t count = std::min(kBlock, end - first);
      double sum = 0;
      for (size_t r = 0, i = first; r < count; ++r, ++i) {
        const double weight = weights[i];
        Load(classes, table + i * classes.count, a, weight > 0 ? scale / weight : 0);
        Four miss{}, offset{};
        for (size_t v = 0; v < fours; ++v) {
          Four other = a[v];
          RaiseTo(other, Four{}), miss += other, offset += a[v] * offsets[v];
          reinterpret_cast<Four*>(p.data())[r * fours + v] = other;
          reinterpret_cast<Four*>(factors.data())[r * fours + v] = Four{} + weight;
        }
        const double others = std::min(SumOf(miss), 1.0),
                     rounded_away = (1 - (1 - others)) - others;
        p[count * width + r] = 1 - others, factors[count * width + r] = weight;
        sum += weight * (rounded_away - SumOf(offset));
      }
      const size_t size = count * (width + 1);
#pragma omp simd reduction(+ : sum)
      for (size_t k = 0; k < size; ++k) sum += factors[k] * XLogX(p[k]);
      totals[lane].Add(sum);
    }
  });
  return Sum(totals) / n;
}

}  // namespace sagapp
