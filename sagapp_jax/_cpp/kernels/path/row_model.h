// A quadratic model of each row's loss, whose curvatures may be those of an earlier point.
//
// The table is the model's slopes. Whatever the curvatures are, at the model's optimum it satisfies
// the dual's constraints. Stale ones only add to the gap a term of second order in the step.
#pragma once

#include <functional>
#include <optional>

#include "newton/cholesky.h"
#include "newton/row_loss.h"

namespace sagapp {

struct Norms {
  double sum = 0, squares = 0, largest = 0;  // Of the sizes.
};

// Those of x - share · y.
inline Norms NormsOf(const double* x, double share, const double* y, size_t n) {
  Norms norms;
  WithWidestVectors([=, &norms](auto size) {
    Vector<size> sum{}, squares{}, largest{};
    const auto add = [](auto e, auto& sum, auto& squares, auto& largest) {
      e = Size(e), sum += e, squares += e * e, largest = e > largest ? e : largest;
    };
    size_t i = 0;
    for (; i + size <= n; i += size) {
      add(LoadVector<size>(x + i) - share * LoadVector<size>(y + i), sum, squares, largest);
    }
    for (; i < n; ++i) add(x[i] - share * y[i], norms.sum, norms.squares, norms.largest);
    for (size_t k = 0; k < size; ++k) {
      norms.sum += sum[k], norms.squares += squares[k],
          norms.largest = std::max(norms.largest, largest[k]);
    }
  });
  return norms;
}

// Each array has all the rows for one margin, and then for the next.
class RowModel {
 public:
  // Takes a table that has each row's margins together, and a factor. See MeanConjugate.
  using Conjugate = std::function<double(const double*, double)>;

  RowModel(size_t n, const RowLoss& loss, Conjugate conjugate)
      : n(n),
        k(loss.margins()),
        loss_(loss),
        conjugate_(std::move(conjugate)),
        numbers_(n * k * (k > 1 ? 9 : 6)),
        chunks_(4 * kRows * k) {
    double* next = numbers_.data();
    for (double** each : {&base, &trial, &earlier, &slopes, &table, &curvatures}) {
      *each = std::exchange(next, next + n * k);
    }
    own_curvatures = k > 1 ? next : curvatures;
    if (k > 1) others_ = next + n * k, spare_ = others_ + n * k;
  }

  const size_t n, k;
  double *base, *trial, *earlier;  // Margins: the model's centre, a step's end, the last solution.
  double *slopes, *table;          // The model's, at the first two.
  double* curvatures;              // As RowLoss gives them.
  double* own_curvatures;          // The second derivative by each margin alone.

  // Sets the trial's margins to the offsets.
  void Clear() {
    std::fill_n(trial, n * k, 0.0);
    if (!loss_.has_offsets()) return;
    ForEachChunk([&](size_t first, size_t count) {
      double* const z = Read(trial, first, count, 0);
      loss_.AddOffsets(first, count, z), Write(z, first, count, trial);
    });
  }

  // Returns the mean loss at these margins, and makes the slopes the true ones there. With a
  // `damping`, the same goes for the curvatures.
  double Evaluate(const double* margins, std::optional<double> damping = {}) {
    Total sum;
    ForEachChunk([&](size_t first, size_t count) {
      double *const a = Room(slopes, first, 1), *const h =
                                                    damping ? Room(curvatures, first, 2) : Chunk(2);
      sum.Add(
          loss_.Expand(first, count, Read(margins, first, count, 0), damping.value_or(0), a, h));
      Write(a, first, count, slopes);
      if (damping) Write(h, first, count, curvatures);
    });
    if (damping && k > 1) FindOwnCurvatures();
    return sum.sum / n;
  }

  // Sets the table for the trial's margins, and returns the model's change from the base.
  double Predict() {
    double change = 0;
    WithWidestVectors(
        [&, n = n, z = trial, from = base, a = slopes, h = curvatures, t = table](auto) {
          double* const mean = spare_;
          if (k > 1) std::fill_n(mean, n, 0.0);
          for (size_t at = 0; k > 1 && at < n * k; at += n) {
            const double* const others = others_ + at;
#pragma omp simd
            for (size_t i = 0; i < n; ++i) {
              mean[i] += h[at + i] / (h[at + i] + others[i] + 1e-300) * (z[at + i] - from[at + i]);
            }
          }
          const auto predict = [&](size_t at, auto common) {
            double sum = 0;
#pragma omp simd reduction(+ : sum)
            for (size_t i = at; i < at + n; ++i) {
              const double shift = z[i] - from[i], moved = a[i] + h[i] * (shift - common(i - at));
              sum += (a[i] + moved) * shift, t[i] = moved;
            }
            change += sum;
          };
          if (k == 1) predict(0, [](size_t) { return 0.0; });
          for (size_t at = 0; k > 1 && at < n * k; at += n)
            predict(at, [=](size_t i) { return mean[i]; });
        });
    return change / (2 * n);
  }

  // Calls move(), which changes the table for one margin. That of the others then follows.
  void MoveMargin(size_t margin, auto&& move) {
    if (k == 1) return move();
    double *const own = table + margin * n, *const share = spare_;
    std::copy_n(own, n, share), move();
    WithWidestVectors([&, n = n, others = others_ + margin * n](auto) {
#pragma omp simd
      for (size_t i = 0; i < n; ++i) share[i] = (own[i] - share[i]) / (others[i] + 1e-300);
      for (size_t other = 0; other < k; ++other) {
        if (other == margin) continue;
        double *const t = table + other * n, *const h = curvatures + other * n;
#pragma omp simd
        for (size_t i = 0; i < n; ++i) t[i] -= share[i] * h[i];
      }
    });
  }

  // Brings the table within the slopes that the loss can have.
  void Clip() {
    ForEachChunk([&](size_t first, size_t count) {
      double* const t = Read(table, first, count, 0);
      loss_.Extrapolate(first, count, Chunk(3), Read(curvatures, first, count, 1), t);
      Write(t, first, count, table);
    });
  }

  double MeanConjugate(double factor) {
    if (k == 1) return conjugate_(table, factor);
    ForEachChunk([&](size_t first, size_t count) {
      std::copy_n(Read(table, first, count, 0), count * k, spare_ + first * k);
    });
    return conjugate_(spare_, factor);
  }

  // At the base, for some of the rows, whose labels and weights the `loss` has in that order.
  double SumOfLosses(std::span<const uint32_t> rows, const RowLoss& loss) {
    double sum = 0, *const z = Chunk(0);
    for (size_t first = 0; first < rows.size(); first += kRows) {
      const size_t count = std::min(kRows, rows.size() - first);
      for (size_t m = 0; m < k; ++m) {
        for (size_t r = 0; r < count; ++r) z[r * k + m] = base[m * n + rows[first + r]];
      }
      sum += loss.Expand(first, count, z, 0, Chunk(1), Chunk(2));
    }
    return sum;
  }

  // Some rows' curvatures, with each row's together.
  const double* Curvatures(size_t first, size_t count) { return Read(curvatures, first, count, 0); }

 private:
  static constexpr size_t kRows = RowLoss::kRows;

  void ForEachChunk(auto&& visit) const {
    for (size_t first = 0; first < n; first += kRows) visit(first, std::min(kRows, n - first));
  }

  double* Chunk(size_t number) { return chunks_.data() + number * kRows * k; }  // The last is zero.

  // The loss takes each row's margins together. If there is only one, these three copy nothing.
  double* Room(double* array, size_t first, size_t chunk) {
    return k == 1 ? array + first : Chunk(chunk);
  }

  double* Read(const double* array, size_t first, size_t count, size_t chunk) {
    double* const to = Room(const_cast<double*>(array), first, chunk);
    for (size_t m = 0; k > 1 && m < k; ++m) {
      for (size_t r = 0; r < count; ++r) to[r * k + m] = array[m * n + first + r];
    }
    return to;
  }

  void Write(const double* from, size_t first, size_t count, double* array) const {
    for (size_t m = 0; k > 1 && m < k; ++m) {
      for (size_t r = 0; r < count; ++r) array[m * n + first + r] = from[r * k + m];
    }
  }

  // Taking a curvature from its row's total would lose the digits of a sure row.
  void FindOwnCurvatures() {
    std::fill_n(others_, n, 0.0), std::fill_n(spare_, n, 0.0);
    for (size_t at = n; at < n * k; ++at) others_[at] = others_[at - n] + curvatures[at - n];
    for (size_t m = k; m-- > 0;) {
      for (size_t i = 0, at = m * n; i < n; ++i, ++at) {
        const double h = curvatures[at], others = others_[at] += spare_[i];
        own_curvatures[at] = h * others / (h + others + 1e-300), spare_[i] += h;
      }
    }
  }

  const RowLoss& loss_;
  const Conjugate conjugate_;
  const Scratch<double> numbers_;
  std::vector<double> chunks_;
  double *others_ = nullptr,
         *spare_ = nullptr;  // The first has the sum of a row's other curvatures.
};

}  // namespace sagapp
