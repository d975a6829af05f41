// Vectors of doubles, which may lie anywhere in memory.
#pragma once

#include <cstring>

#include "runtime/machine.h"

namespace sagapp {

template <class T, size_t kCount>
struct VectorType {
  typedef T type __attribute__((vector_size(kCount * sizeof(T))));
};

template <size_t kCount, class T = double>
using Vector = typename VectorType<T, kCount>::type;

template <size_t kCount, class T>
SAGAPP_INLINE Vector<kCount> LoadVector(const T* from) {
  Vector<kCount, T> x;
  std::memcpy(&x, from, sizeof(x));
  return __builtin_convertvector(x, Vector<kCount>);
}

SAGAPP_INLINE void StoreVector(double* to, auto x) { std::memcpy(to, &x, sizeof(x)); }

template <size_t kCount>
SAGAPP_INLINE void AddVector(double* to, Vector<kCount> x) {
  StoreVector(to, LoadVector<kCount>(to) + x);
}

SAGAPP_INLINE Vector<4> Folded(Vector<4> x) { return x; }
SAGAPP_INLINE Vector<4> Folded(Vector<8> x) {
  return Vector<4>{x[0], x[1], x[2], x[3]} + Vector<4>{x[4], x[5], x[6], x[7]};
}

// The sum of each.
SAGAPP_INLINE Vector<4> SumsOf(Vector<4> a, Vector<4> b, Vector<4> c, Vector<4> d) {
  using V = Vector<4>;
  const V ab = V{a[0], b[0], a[2], b[2]} + V{a[1], b[1], a[3], b[3]};
  const V cd = V{c[0], d[0], c[2], d[2]} + V{c[1], d[1], c[3], d[3]};
  return V{ab[0], ab[1], cd[0], cd[1]} + V{ab[2], ab[3], cd[2], cd[3]};
}

}  // namespace sagapp
