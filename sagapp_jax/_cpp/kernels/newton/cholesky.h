// The Cholesky factor of a principal submatrix, whose rows can come and go.
#pragma once

#include <algorithm>
#include <cmath>
#include <span>
#include <vector>

#include "runtime/vectors.h"

namespace sagapp {

inline double Dot(const double* a, const double* b, size_t size) {
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
  for (size_t k = 0; k < size; ++k) sum += a[k] * b[k];
  return sum;
}

inline void AddMultiple(double factor, const double* from, double* to, size_t size) {
#pragma omp simd
  for (size_t k = 0; k < size; ++k) to[k] += factor * from[k];
}

// Copies the lower triangle to the upper, in tiles that stay in cache.
inline void Mirror(double* matrix, size_t size) {
  constexpr size_t kTile = 16;
  for (size_t left = 0; left < size; left += kTile) {
    for (size_t top = left; top < size; top += kTile) {
      for (size_t j = left; j < std::min(left + kTile, size); ++j) {
        for (size_t i = std::max(top, j + 1); i < std::min(top + kTile, size); ++i) {
          matrix[j * size + i] = matrix[i * size + j];
        }
      }
    }
  }
}

class Cholesky {
 public:
  // `matrix` is size × size. No pivot falls below `least` times its diagonal entry.
  Cholesky(const double* matrix, size_t size, double least)
      : matrix_(matrix), size_(size), least_(least), factor_(Start(size)) {}

  // The matrix's rows, in the order of the factor's.
  const std::vector<size_t>& members() const { return members_; }
  void Clear() { members_.clear(); }

  void Append(std::span<const size_t> joining) {
    constexpr size_t kBlock = 24;  // Rows that share one reading of those above them.
    for (size_t at = 0; at < joining.size(); at += kBlock) {
      AppendRows(joining.subspan(at, std::min(kBlock, joining.size() - at)));
    }
  }

  // Rotations fold the column that goes into those after it.
  void Remove(size_t place) {
    members_.erase(members_.begin() + place);
    std::vector<double> cosines(members_.size()), sines(members_.size());
    for (size_t i = place; i < members_.size(); ++i) {
      const double* old = row(i + 1);
      double *now = row(i), spill = old[place];
      std::copy_n(old, place, now);
      for (size_t j = place; j < i; ++j) {
        const double entry = old[j + 1];
        now[j] = cosines[j] * entry + sines[j] * spill;
        spill = cosines[j] * spill - sines[j] * entry;
      }
      const double pivot = old[i + 1];
      now[i] = std::sqrt(pivot * pivot + spill * spill);
      cosines[i] = pivot / now[i], sines[i] = spill / now[i];
    }
  }

  // Replaces x, which is in the members' order, by the submatrix's inverse times x.
  void Solve(double* x) const {
    const size_t count = members_.size();
    for (size_t i = 0; i < count; ++i) x[i] = (x[i] - Dot(row(i), x, i)) / row(i)[i];
    for (size_t i = count; i-- > 0;) AddMultiple(-(x[i] /= row(i)[i]), row(i), x, i);
  }

 private:
  // Each row starts on a cache line.
  static size_t Start(size_t i) { return (i / 8 + 1) * (i / 8 * 32 + i % 8 * 8); }
  double* row(size_t i) const { return factor_.data() + Start(i); }

  // Of the four rows from i on with the four from j on, over their first j entries.
  SAGAPP_NOINLINE void Products(size_t i, size_t j, double (&sums)[4][4]) const {
    WithWidestVectors([&](auto size) {
      constexpr size_t kAbove = size / 2;  // As many as the registers hold.
      for (size_t b = 0; b < 4; b += kAbove) {
        Vector<size> products[4][kAbove] = {};
        const double *own[4], *above[kAbove];
        for (size_t a = 0; a < 4; ++a) own[a] = row(i + a);
        for (size_t c = 0; c < kAbove; ++c) above[c] = row(j + b + c);
        size_t at = 0;
        for (; at + size <= j; at += size) {
#pragma GCC unroll 4
          for (size_t a = 0; a < 4; ++a) {
            const auto x = LoadVector<size>(own[a] + at);
#pragma GCC unroll 4
            for (size_t c = 0; c < kAbove; ++c)
              products[a][c] += x * LoadVector<size>(above[c] + at);
          }
        }
#pragma GCC unroll 4
        for (size_t c = 0; c < kAbove; ++c) {
          const auto folded = [&](size_t a) {
            const auto sum = Folded(products[a][c]);
            return at < j ? sum + LoadVector<4>(own[a] + at) * LoadVector<4>(above[c] + at) : sum;
          };
          const auto four = SumsOf(folded(0), folded(1), folded(2), folded(3));
          for (size_t a = 0; a < 4; ++a) sums[a][b + c] = four[a];
        }
      }
    });
  }

  void AppendRows(std::span<const size_t> joining) {
    const size_t first = members_.size(), grouped = joining.size() / 4 * 4;
    members_.insert(members_.end(), joining.begin(), joining.end());
    const auto given = [&](size_t k, size_t j) {
      return matrix_[joining[k] * size_ + members_[j]];
    };
    // Four new rows meet four old ones at a time, so that each load serves four products.
    const size_t tiled = first / 4 * 4;
    for (size_t j = 0; j < tiled; j += 4) {
      for (size_t k = 0; k < grouped; k += 4) {
        double sums[4][4];
        Products(first + k, j, sums);
        for (size_t b = 0; b < 4; ++b) {
          const double *above = row(j + b), inverse = 1 / above[j + b];
          for (size_t a = 0; a < 4; ++a) {
            double *own = row(first + k + a), sum = sums[a][b];
            for (size_t i = j; i < j + b; ++i) sum += own[i] * above[i];
            own[j + b] = (given(k + a, j + b) - sum) * inverse;
          }
        }
      }
    }
    for (size_t k = 0, i = first; k < joining.size(); ++k, ++i) {
      double* own = row(i);
      for (size_t j = k < grouped ? tiled : 0; j < i; ++j) {
        own[j] = (given(k, j) - Dot(own, row(j), j)) / row(j)[j];
      }
      // A negative pivot shows how large the matrix's rounding is. A smaller one in its place would
      // send the weights far along collinear columns.
      own[i] = std::sqrt(std::max(std::abs(given(k, i) - Dot(own, own, i)), least_ * given(k, i)));
    }
  }

  const double* matrix_;
  size_t size_;
  double least_;
  Scratch<double> factor_;  // The lower triangle, row after row.
  std::vector<size_t> members_;
};

}  // namespace sagapp
