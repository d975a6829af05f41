// A few consecutive rows of a dense matrix, and their products with vectors.
#pragma once

#include <algorithm>
#include <cmath>

#include "runtime/vectors.h"

namespace sagapp {

// How the rows of _data/dense.py lie. Each is read less the centres.
struct DenseLayout {
  size_t width = 0, stride = 0;     // The stride is a multiple of four, or zero for sparse rows.
  const double* centres = nullptr;  // `stride` of them.

  explicit operator bool() const { return stride > 0; }
};

// `count` numbers for each column of dense rows, held as `count` vectors. They start as zero.
class ColumnVectors {
 public:
  ColumnVectors(DenseLayout layout, size_t count)
      : layout_(layout), count_(count), numbers_(count * layout.stride) {
    std::fill_n(numbers_.data(), count * layout.stride, 0.0);
  }

  double* operator[](size_t k) const { return numbers_.data() + k * layout_.stride; }

  // Calls visit(column, k, number) for each.
  void ForEach(auto&& visit) const {
    for (size_t k = 0; k < count_; ++k) {
      for (size_t j = 0; j < layout_.width; ++j) visit(j, k, (*this)[k][j]);
    }
  }

 private:
  DenseLayout layout_;
  size_t count_;
  Scratch<double> numbers_;
};

// Arrays with a number for each row have them `apart` places apart.
template <class T>
struct Tile {
  const T* values;
  DenseLayout layout;
  size_t count;

  const T* row(size_t r) const { return values + r * layout.stride; }

  // Adds each row's product with w to z.
  SAGAPP_NOINLINE void Multiply(const double* w, double* z, size_t apart) const {
    WithWidestVectors([=, tile = *this](auto size) {
      for (size_t r = 0; r < tile.count; r += 4) {
        Vector<size> sums[4] = {};
        Vector<4> rest[4] = {};
        tile.FourRows(size, r, [&](auto part, size_t j, const auto& x) {
          const auto weights = LoadVector<part>(w + j);
#pragma GCC unroll 4
          for (size_t i = 0; i < 4; ++i) {
            if constexpr (part == size)
              sums[i] += x[i] * weights;
            else
              rest[i] = x[i] * weights;
          }
        });
        const Vector<4> four = SumsOf(Folded(sums[0]) + rest[0], Folded(sums[1]) + rest[1],
                                      Folded(sums[2]) + rest[2], Folded(sums[3]) + rest[3]);
        if (apart == 1 && r + 4 <= tile.count) {
          AddVector<4>(z + r, four);
        } else {
          for (size_t i = 0; i < 4 && r + i < tile.count; ++i) z[(r + i) * apart] += four[i];
        }
      }
    });
  }

  // Adds Σ a · x to each column's sum.
  SAGAPP_NOINLINE void Accumulate(const double* a, size_t apart, double* sums) const {
    AddTerms(a, apart, [=](auto add, auto, auto term) { add(sums, term); });
  }

  // Adds Σ c · x and Σ c · x².
  SAGAPP_NOINLINE void AccumulateMoments(const double* c, double* firsts, double* seconds) const {
    AddTerms(c, 1, [=](auto add, auto x, auto term) {
      add(firsts, term), add(seconds, [&](size_t i) { return term(i) * x(i); });
    });
  }

  // The mean binary exponent of each row's entries that are not zero, plus a constant, or else -1.
  SAGAPP_NOINLINE void Levels(double* levels) const {
    WithWidestVectors([=, tile = *this](auto) {
      for (size_t r = 0; r < tile.count; r += 4) {
        Vector<4, int64_t> sums[4] = {}, counts[4] = {};
        tile.FourRows(VectorOf<4>{}, r, [&](auto, size_t, const auto& x) {
#pragma GCC unroll 4
          for (size_t i = 0; i < 4; ++i) {
            sums[i] += Vector<4, int64_t>(Vector<4, uint64_t>(x[i]) << 1 >> 53),
                counts[i] -= x[i] != 0;
          }
        });
        const auto total = [](const auto& x) {
          const auto real = [&](size_t i) { return __builtin_convertvector(x[i], Vector<4>); };
          return SumsOf(real(0), real(1), real(2), real(3));
        };
        const Vector<4> count = total(counts);
        StoreVector(levels + r, count > 0 ? total(sums) / count : Vector<4>{} - 1);
      }
    });
  }

  // Counts the entries that are not zero, and adds up √|c · x|, over the rows whose c is not zero.
  SAGAPP_NOINLINE void AccumulateSizes(const double* c, double* counts, double* roots) const {
    AddTerms(c, 1, [=](auto add, auto, auto term) {
      using V = decltype(term(0));
      add(counts, [&](size_t i) { return term(i) != 0 ? V{} + 1 : V{}; });
      add(roots, [&](size_t i) {
        V x = term(i);
#pragma omp simd
        for (size_t k = 0; k < sizeof(V) / sizeof(double); ++k) x[k] = std::sqrt(std::abs(x[k]));
        return x;
      });
    });
  }

 private:
  // Calls visit(VectorOf<n>, j, x), where x holds n columns from j on of the four rows from r on.
  // The last row stands in for any that are lacking.
  SAGAPP_INLINE void FourRows(auto size, size_t r, auto&& visit) const {
    constexpr size_t kAhead = 4096 / sizeof(T);
    const T* rows[4];
    for (size_t i = 0; i < 4; ++i) rows[i] = row(std::min(r + i, count - 1));
    const T* const upcoming = rows[0] + std::max(kAhead, 4 * layout.stride);
    const auto take = [&](auto part, size_t j) {
      for (size_t k = 0; k < 4 * part; k += kCacheLine / sizeof(T))
        PrefetchFar(upcoming + 4 * j + k);
      const auto centres = LoadVector<part>(layout.centres + j);
      const Vector<part> x[4] = {
          LoadVector<part>(rows[0] + j) - centres, LoadVector<part>(rows[1] + j) - centres,
          LoadVector<part>(rows[2] + j) - centres, LoadVector<part>(rows[3] + j) - centres};
      visit(part, j, x);
    };
    size_t j = 0;
    for (; j + size <= layout.stride; j += size) take(size, j);
    if (size > 4 && j < layout.stride) take(VectorOf<4>{}, j);
  }

  // Calls visit(add, x, term) for each vector of columns of each four rows. x(i) is that of row i,
  // term(i) is x(i) times its factor, and add(sums, f) adds the sum of f(i) to the columns' sums.
  void AddTerms(const double* factors, size_t apart, auto visit) const {
    WithWidestVectors([=, tile = *this](auto size) {
      for (size_t r = 0; r < tile.count; r += 4) {
        double a[4];
        for (size_t i = 0; i < 4; ++i) a[i] = r + i < tile.count ? factors[(r + i) * apart] : 0;
        tile.FourRows(size, r, [&](auto part, size_t j, const auto& x) {
          const auto add = [&](double* sums, auto f) {
            AddVector<part>(sums + j, (f(0) + f(1)) + (f(2) + f(3)));
          };
          visit(add, [&](size_t i) { return x[i]; }, [&](size_t i) { return a[i] * x[i]; });
        });
      }
    });
  }
};

}  // namespace sagapp
