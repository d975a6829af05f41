// What comes with each row, and a row's products with one margin or several.
#pragma once

#include "data/rows.h"
#include "model/loss.h"

namespace sagapp {

// One number for each row, or one for all of them.
template <class T>
struct PerRow {
  const T* data;
  size_t stride;
  const T& operator[](size_t i) const { return data[i * stride]; }
  PerRow From(size_t first) const { return {data + first * stride, stride}; }

  void Copy(size_t first, size_t count, double* to) const {
    const T* const from = data + first * stride;
    for (size_t r = 0; stride && r < count; ++r) to[r] = from[r];
    if (!stride) std::fill_n(to, count, *from);
  }
};

template <class T>
struct Samples {
  PerRow<T> labels, weights;
  const LossOptions& options;
  bool numbered;     // Whether a row's number stands for its label.
  const T* offsets;  // Null, or one for each margin of each row.
  size_t start = 0;  // The number of row zero.

  const T* Offsets(size_t i) const { return offsets ? offsets + i * options.margins : nullptr; }

  double Label(size_t i) const { return numbered ? double(start + i) : labels[i]; }

  void Gather(size_t first, size_t count, double* label, double* weight) const {
    weights.Copy(first, count, weight);
    numbered ? std::iota(label, label + count, double(start + first))
             : labels.Copy(first, count, label);
  }

  // The number of rows up to the last that has any weight. Padding comes after them.
  size_t Extent(size_t n) const {
    while (n > 1 && weights[n - 1] == 0) --n;
    return n;
  }

  Samples From(size_t first) const {
    return {labels.From(first), weights.From(first), options,
            numbered,           Offsets(first),      start + first};
  }
};

// Adds a row's offsets, if it has any, to its margins.
template <class Margins, class T>
SAGAPP_INLINE void AddOffsets(Margins margins, const T* offsets, double* z) {
  for (size_t k = 0; offsets && k < margins.count; ++k) z[k] += offsets[k];
}

// Calls visit(column, x) for each entry. A visit to K classes is too long to gain from unrolling.
template <class Margins, class T, class Index>
void ForEachEntry(Margins, const Row<T, Index> row, auto&& visit) {
  if constexpr (kIsOne<Margins>) return row.ForEach(1, visit);
  const size_t stride = !row.uniform;
  for (size_t k = 0; k < row.size; ++k) visit(size_t{row.columns[k]}, row.values[k * stride]);
}

// Adds Σ x · *weights(column) to the margins.
template <class T, class Index>
void AddProducts(One, const Row<T, Index> row, auto&& weights, double* z) {
  *z += row.Dot([&](size_t j) { return *weights(j); });
}

// Four entries at a time, for a short chain of sums.
template <size_t kFours, class T, class Index>
void AddProducts(Classes<kFours> classes, const Row<T, Index> row, auto&& weights, Four* z) {
  const size_t fours = classes.units(), stride = !row.uniform;
  const T* x = row.values;
  size_t k = 0;
  for (; k + 4 <= row.size; k += 4, x += 4 * stride) {
    const Four *a = weights(row.columns[k]), *b = weights(row.columns[k + 1]);
    const Four *c = weights(row.columns[k + 2]), *d = weights(row.columns[k + 3]);
    const double xa = x[0], xb = x[stride], xc = x[2 * stride], xd = x[3 * stride];
    for (size_t v = 0; v < fours; ++v) z[v] += xa * a[v] + xb * b[v] + xc * c[v] + xd * d[v];
  }
  for (; k < row.size; ++k, x += stride) {
    const Four* a = weights(row.columns[k]);
    const double xa = *x;
    for (size_t v = 0; v < fours; ++v) z[v] += xa * a[v];
  }
}

}  // namespace sagapp
