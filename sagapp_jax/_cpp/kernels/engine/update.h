// The working set's coordinates as a lane holds them, and the update that a row makes to them.
#pragma once

#include "data/samples.h"
#include "model/penalty.h"

namespace sagapp {

// With e = gain · Δa · x / n, one visit does w ← prox(w - drift · (u_bar + kick · e)).
// u_bar is kept over the column's penalty factor, and drift times it, so that one prox serves all
// columns. `gain` is one over the factor. Its rounding lasts only until the next full pass.
struct __attribute__((may_alias)) Rates {
  double drift;
  float kick, gain;
};

// A slot holds a column's weights, then its u_bar, then its Rates. With one margin it is 32 bytes.
template <class Margins>
struct Slots {
  using Unit = typename Margins::Unit;
  Margins margins;
  Unit* data;
  Unit* limits;  // Null, or each slot's own ridge, over its factor, and its weights' bounds.

  size_t size() const { return 2 * margins.units() + (kIsOne<Margins> ? 2 : 1); }
  Unit* w(size_t slot) const { return data + slot * size(); }
  Unit* u_bar(size_t slot) const { return w(slot) + margins.units(); }
  Rates& rates(size_t slot) const {
    return *reinterpret_cast<Rates*>(u_bar(slot) + margins.units());
  }
  size_t limits_size() const { return 1 + 2 * margins.units(); }
  double& ridge(size_t slot) const { return *Numbers(limits + slot * limits_size()); }
  Unit* lower(size_t slot) const { return limits + slot * limits_size() + 1; }
  Unit* upper(size_t slot) const { return lower(slot) + margins.units(); }
  SAGAPP_INLINE Unit Bounded(size_t slot, size_t v, Unit w) const {
    return AtMost(AtLeast(w, lower(slot)[v]), upper(slot)[v]);
  }
  SAGAPP_INLINE void Fetch(size_t slot) const { PrefetchUnits(w(slot), size()); }
};

struct Update {
  SweepProx prox;
  double row_share;   // 1 / n.
  double relaxation;  // The share of e that this lane's u_bar takes.

  // `change` is Δa / n, and `x` includes the gain. Each is a number or a vector.
  SAGAPP_INLINE void Visit(auto& w, auto& u_bar, auto drift, auto kick, auto x, auto change,
                           auto ridge) const {
    w = prox(w, drift, u_bar, (drift * kick * x) * change, ridge);
    u_bar += (x * relaxation) * change;
  }

  template <class Margins>
  SAGAPP_INLINE void Visit(Slots<Margins> slots, size_t slot, double x,
                           const typename Margins::Unit* change) const {
    const auto [drift, kick, gain] = slots.rates(slot);
    auto *w = slots.w(slot), *u_bar = slots.u_bar(slot);
    const size_t units = slots.margins.units();
    const double ridge = slots.limits ? slots.ridge(slot) : prox.l2;
    for (size_t v = 0; v < units; ++v) {
      Visit(w[v], u_bar[v], drift, double{kick}, gain * x, change[v], ridge);
    }
    for (size_t v = 0; slots.limits && v < units; ++v) w[v] = slots.Bounded(slot, v, w[v]);
  }

  // Visits a row's columns, and prefetches those of a `later` row. With K classes one is fetched
  // for each visit, so that waiting overlaps with work.
  template <size_t kFours, class Row>
  void operator()(Slots<Classes<kFours>> slots, Row row, const Four* change, Row later) const {
    size_t fetched = 0;
    ForEachEntry(slots.margins, row, [&](size_t slot, double x) {
      if (fetched < later.size) slots.Fetch(later.columns[fetched++]);
      Visit(slots, slot, x, change);
    });
    while (fetched < later.size) slots.Fetch(later.columns[fetched++]);
  }

  // Takes the entries four at a time, which is safe since a row's columns are distinct.
  template <class Row>
  void operator()(Slots<One> slots, Row row, const double* changes, Row) const {
    const double change = *changes;
    auto loop = [&](auto x) {
      size_t k = 0;
#if __has_builtin(__builtin_shufflevector)
      for (const size_t size = slots.limits ? 0 : row.size; k + 4 <= size; k += 4) {
        double *a = slots.w(row.columns[k]), *b = slots.w(row.columns[k + 1]);
        double *c = slots.w(row.columns[k + 2]), *d = slots.w(row.columns[k + 3]);
        Four w, u_bar, drift, pairs;
        Gather(a, b, c, d, w, u_bar), Gather(a + 2, b + 2, c + 2, d + 2, drift, pairs);
        const Floats floats = Floats(pairs);
        const Four kick =
            __builtin_convertvector(__builtin_shufflevector(floats, floats, 0, 2, 4, 6), Four);
        const Four gain =
            __builtin_convertvector(__builtin_shufflevector(floats, floats, 1, 3, 5, 7), Four);
        Visit(w, u_bar, drift, kick, gain * Four{x(k), x(k + 1), x(k + 2), x(k + 3)}, change,
              prox.l2);
        const Four ac = __builtin_shufflevector(w, u_bar, 0, 4, 2, 6);
        const Four bd = __builtin_shufflevector(w, u_bar, 1, 5, 3, 7);
        At(a) = __builtin_shufflevector(ac, ac, 0, 1),
        At(c) = __builtin_shufflevector(ac, ac, 2, 3);
        At(b) = __builtin_shufflevector(bd, bd, 0, 1),
        At(d) = __builtin_shufflevector(bd, bd, 2, 3);
      }
#endif
      for (; k < row.size; ++k) Visit(slots, row.columns[k], x(k), &change);
    };
    if (row.uniform) return loop([x = double{*row.values}](size_t) { return x; });
    loop([&](size_t k) { return double{row.values[k]}; });
  }

 private:
#if __has_builtin(__builtin_shufflevector)
  using Two = double __attribute__((vector_size(16), may_alias));
  using Floats = float __attribute__((vector_size(32)));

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
