// The width of a margin: one number for each row, or one for each of K classes. The engine works
// in units, which are single numbers in the first case, and vectors of four in the second, with
// zeros as padding.
#pragma once

#include <algorithm>
#include <type_traits>

#include "runtime/machine.h"

namespace sagapp {

using Four = double __attribute__((vector_size(32), aligned(32), may_alias));

struct One {
  using Unit = double;
  static constexpr size_t count = 1, kUnits = 1;

  explicit One(size_t = 1) {}
  static constexpr size_t units() { return 1; }
};

// A few fours can be known when compiling, and are then kept in registers.
template <size_t kFours = 0>
struct Classes {
  using Unit = Four;
  static constexpr size_t kUnits = kFours;
  size_t count;

  size_t units() const { return kFours ? kFours : (count + 3) / 4; }
};

template <class Margins>
constexpr bool kIsOne = std::is_same_v<Margins, One>;

// An uninitialised array. Scratch would drop the attributes of Four as its template argument.
template <class Margins>
class Units {
 public:
  using Unit = typename Margins::Unit;

  explicit Units(size_t count = 0) : numbers_(count * sizeof(Unit) / sizeof(double)) {}
  Unit* data() const { return reinterpret_cast<Unit*>(numbers_.data()); }

 private:
  Scratch<double> numbers_;
};

// The margins of `kRows` rows, or their like. They start as zero.
template <class Margins, size_t kRows = 1>
class PerMargin {
 public:
  explicit PerMargin(Margins) {}
  operator typename Margins::Unit *() { return units_; }

 private:
  typename Margins::Unit units_[kRows * Margins::kUnits] = {};
};

template <size_t kRows>
class PerMargin<Classes<>, kRows> {
 public:
  explicit PerMargin(Classes<> classes) : units_(kRows * classes.units()) {
    for (size_t v = 0; v < kRows * classes.units(); ++v) units_.data()[v] = Four{};
  }
  operator Four*() { return units_.data(); }

 private:
  Units<Classes<>> units_;
};

SAGAPP_INLINE double* Numbers(double* x) { return x; }
SAGAPP_INLINE double* Numbers(Four* x) { return reinterpret_cast<double*>(x); }
SAGAPP_INLINE double SumOf(double x) { return x; }
SAGAPP_INLINE double SumOf(const Four& x) { return (x[0] + x[2]) + (x[1] + x[3]); }
SAGAPP_INLINE double MaxOf(double x) { return x; }
SAGAPP_INLINE double MaxOf(const Four& x) { return std::max({x[0], x[1], x[2], x[3]}); }

// These take a unit, and a unit or a number.
SAGAPP_INLINE auto AtLeast(auto x, auto least) { return x < least ? least - decltype(x){} : x; }
SAGAPP_INLINE auto AtMost(auto x, auto most) { return x > most ? most - decltype(x){} : x; }
SAGAPP_INLINE auto Size(auto x) { return x < 0 ? -x : x; }

// Reads one number for each margin, times `factor`.
template <class T>
void Load(One, const T* from, double* to, double factor = 1) {
  *to = factor * *from;
}

template <size_t kFours, class T>
void Load(Classes<kFours> classes, const T* from, Four* to, double factor = 1) {
  const size_t last = classes.units() - 1, rest = classes.count - 4 * last;
  for (size_t v = 0; v < last; ++v, from += 4) {
    to[v] = factor * Four{from[0], from[1], from[2], from[3]};
  }
  to[last] = factor *
             Four{from[0], rest > 1 ? from[1] : 0, rest > 2 ? from[2] : 0, rest > 3 ? from[3] : 0};
}

template <class T>
void Store(One, const double* from, T* to, double factor = 1) {
  *to = factor * *from;
}

template <size_t kFours, class T>
void Store(Classes<kFours> classes, const Four* from, T* to, double factor = 1) {
  const size_t last = classes.units() - 1, rest = classes.count - 4 * last;
  for (size_t v = 0; v < last; ++v, to += 4) {
    const Four x = factor * from[v];
    to[0] = x[0], to[1] = x[1], to[2] = x[2], to[3] = x[3];
  }
  const Four x = factor * from[last];
  to[0] = x[0];
  if (rest > 1) to[1] = x[1];
  if (rest > 2) to[2] = x[2];
  if (rest > 3) to[3] = x[3];
}

SAGAPP_INLINE void PrefetchUnits(const double* begin, size_t) { PrefetchFar(begin); }

SAGAPP_INLINE void PrefetchUnits(const Four* begin, size_t count) {
  count = std::min<size_t>(count, 16);  // The hardware follows longer ones by itself.
  for (size_t v = 0; v < count; v += 2) PrefetchFar(begin + v);
}

}  // namespace sagapp
