// Anderson's extrapolation of a fixed-point iteration, which on a linear one does as GMRES does.
#pragma once

#include <numeric>

#include "newton/cholesky.h"

namespace sagapp {

class Anderson {
 public:
  explicit Anderson(size_t size) : size_(size), images_(kMemory * size), changes_(kMemory * size) {}

  void Clear() { steps_ = 0; }

  // Takes where the latest step ended, and its change in units in which all weights are alike.
  // Moves `image` to the mix of the recent ones whose changes come nearest to cancelling, if any.
  bool Mix(double* image, const double* change) {
    const size_t place = steps_++ % kMemory, count = std::min(steps_, kMemory);
    std::copy_n(image, size_, &images_[place * size_]);
    std::copy_n(change, size_, &changes_[place * size_]);
    for (size_t m = 0; m < count; ++m) {
      products_[place][m] = products_[m][place] = Dot(change, &changes_[m * size_], size_);
    }
    if (count == 1) return false;
    products_[place][place] *= 1 + 1e-10;
    size_t order[kMemory];
    double shares[kMemory];
    std::iota(order, order + count, 0), std::fill_n(shares, count, 1.0);
    Cholesky factor(products_[0], kMemory, 1e-10);
    factor.Append({order, count}), factor.Solve(shares);
    const double total = std::accumulate(shares, shares + count, 0.0);
    if (!(total > 0 && total < HUGE_VAL)) return false;
    const double* const latest = &images_[place * size_];
    for (size_t m = 0; m < count; ++m) {
      const double *const other = &images_[m * size_], share = shares[m] / total;
#pragma omp simd
      for (size_t u = 0; u < size_; ++u) image[u] += share * (other[u] - latest[u]);
    }
    return true;
  }

 private:
  static constexpr size_t kMemory = 8;

  const size_t size_;
  const Scratch<double> images_, changes_;
  double products_[kMemory][kMemory];
  size_t steps_ = 0;
};

}  // namespace sagapp
