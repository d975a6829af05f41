// One coordinate of the default method, and the update that a row makes to its coordinates.
#pragma once

#include "rows.h"

namespace sagapp {

// One visit does w ← soft(w - kick · Δa · x - drift · (u_bar + l2 · w), drift · l1).
struct alignas(32) Coordinate {
  double w, u_bar, kick, drift;
};

struct Update {
  double l1, l2;
  double mean_share;  // What a change in the table adds to this lane's u_bar.

  // V is a number, or a vector of them.
  template <class V>
  SAGAPP_INLINE void Visit(V& w, V& u_bar, const V& kick, const V& drift,
                           const V& correction) const {
    const V high = drift * l1, low = drift * -l1;
    const V moved = w - drift * (u_bar + l2 * w) - kick * correction;
    const V raised = moved < low ? low : moved;
    w = moved - (raised > high ? high : raised);
    u_bar += correction * mean_share;
  }

  // Takes the entries four at a time, which is safe since a row's columns are distinct.
  template <class T, class Index>
  void operator()(Coordinate* coordinates, const Row<T, Index> row, double change) const {
    auto loop = [&](auto x) {
      size_t k = 0;
#if __has_builtin(__builtin_shufflevector)
      for (; k + 4 <= row.size; k += 4) {
        Coordinate &a = coordinates[row.columns[k]], &b = coordinates[row.columns[k + 1]];
        Coordinate &c = coordinates[row.columns[k + 2]], &d = coordinates[row.columns[k + 3]];
        Four w, u_bar, kick, drift;
        Gather(&a.w, &b.w, &c.w, &d.w, w, u_bar);
        Gather(&a.kick, &b.kick, &c.kick, &d.kick, kick, drift);
        Visit(w, u_bar, kick, drift, change * Four{x(k), x(k + 1), x(k + 2), x(k + 3)});
        const Four ac = __builtin_shufflevector(w, u_bar, 0, 4, 2, 6);
        const Four bd = __builtin_shufflevector(w, u_bar, 1, 5, 3, 7);
        At(&a.w) = __builtin_shufflevector(ac, ac, 0, 1),
        At(&c.w) = __builtin_shufflevector(ac, ac, 2, 3);
        At(&b.w) = __builtin_shufflevector(bd, bd, 0, 1),
        At(&d.w) = __builtin_shufflevector(bd, bd, 2, 3);
      }
#endif
      for (; k < row.size; ++k) {
        Coordinate& c = coordinates[row.columns[k]];
        Visit(c.w, c.u_bar, c.kick, c.drift, change * x(k));
      }
    };
    if (row.uniform) return loop([x = double{*row.values}](size_t) { return x; });
    loop([&](size_t k) { return double{row.values[k]}; });
  }

 private:
#if __has_builtin(__builtin_shufflevector)
  using Two = double __attribute__((vector_size(16), may_alias));
  using Four = double __attribute__((vector_size(32)));

  static SAGAPP_INLINE Two& At(double* pair) { return *reinterpret_cast<Two*>(pair); }

  // Reads four pairs into a vector of their firsts and one of their seconds.
  static SAGAPP_INLINE void Gather(double* a, double* b, double* c, double* d, Four& firsts,
                                   Four& seconds) {
    const Four ac = __builtin_shufflevector(At(a), At(c), 0, 1, 2, 3);
    const Four bd = __builtin_shufflevector(At(b), At(d), 0, 1, 2, 3);
    firsts = __builtin_shufflevector(ac, bd, 0, 4, 2, 6);
    seconds = __builtin_shufflevector(ac, bd, 1, 5, 3, 7);
  }
#endif
};

}  // namespace sagapp
