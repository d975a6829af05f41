// The problem's data, as _data/rows.py lays it out. Every offset and column is checked at its use,
// since a pytree's leaves can be replaced by anything.
#pragma once

#include <cstdint>
#include <stdexcept>

#include "machine.h"

namespace sagapp {

[[noreturn]] __attribute__((noinline, cold)) inline void CorruptIndex() {
  throw std::out_of_range("the problem holds an index out of range; build it with make_problem");
}

template <class T, class Index = uint32_t>
struct Row {
  const Index* columns;
  const T* values;
  uint32_t size;
  bool uniform;  // One value stands for all the entries.

  // Calls body(value) with a function from k to the k-th value, so that `body` is compiled once for
  // each kind of row.
  template <class F>
  SAGAPP_INLINE auto WithValues(F&& body) const {
    if (uniform) return body([x = double{*values}](size_t) { return x; });
    return body([x = values](size_t k) { return double{x[k]}; });
  }

  // Σ x_k · weight(column_k), in two chains for speed.
  template <class F>
  SAGAPP_INLINE double Dot(F&& weight) const {
    auto sum = [&](auto term) {
      double even = 0, odd = 0;
      size_t k = 0;
      for (; k + 1 < size; k += 2) even += term(k), odd += term(k + 1);
      return (k < size ? even + term(k) : even) + odd;
    };
    if (uniform) return *values * sum([&](size_t k) { return weight(columns[k]); });
    return sum([&](size_t k) { return double{values[k]} * weight(columns[k]); });
  }

  SAGAPP_INLINE void PrefetchEntries() const {
    Prefetch(columns, size);
    Prefetch(values, uniform ? 1 : size);
  }
};

// One number for each row, or one for all of them.
template <class T>
struct PerRow {
  const T* data;
  size_t stride;
  const T& operator[](size_t i) const { return data[i * stride]; }
};

template <class T>
struct Rows {
  size_t n, d, num_entries, num_values;
  const uint32_t *offsets, *columns, *value_offsets;
  const T* values;

  // Row i < n. Its columns are not checked yet.
  SAGAPP_INLINE Row<T> operator[](size_t i) const {
    const size_t begin = offsets[i], end = offsets[i + 1];
    const size_t first = value_offsets[i], last = value_offsets[i + 1];
    const uint32_t size = end - begin;
    const bool uniform = last - first == 1;
    if (begin > end || end > num_entries || last > num_values || (!uniform && last - first != size)) {
      CorruptIndex();
    }
    return {columns + begin, values + first, size, uniform};
  }

  SAGAPP_INLINE size_t Checked(uint32_t column) const {
    if (column >= d) CorruptIndex();
    return column;
  }
};

template <class T>
struct Samples {
  PerRow<T> labels, weights;
};

}  // namespace sagapp
