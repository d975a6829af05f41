// A lane's coordinates for dense rows and one margin, with each kind of number side by side. Its
// steps are those of Update, in whole vectors.
#pragma once

#include "engine/update.h"

namespace sagapp {

class DenseSlots {
 public:
  // Takes the first `width` slots, and gives them back when it ends. `centres` may be null.
  DenseSlots(Slots<One> slots, size_t width, const double* centres)
      : slots_(slots), width_(width), stride_(width / 8 * 8 + 8), numbers_(kKinds * stride_) {
    for (size_t s = 0; s < width; ++s) {
      const auto [drift, kick, gain] = slots.rates(s);
      of(kW)[s] = *slots.w(s), of(kUBar)[s] = *slots.u_bar(s);
      of(kDrift)[s] = drift, of(kKick)[s] = kick, of(kGain)[s] = gain;
      of(kCentre)[s] = centres ? centres[s] : 0;
      if (!slots.limits) continue;
      of(kRidge)[s] = slots.ridge(s), of(kLower)[s] = *slots.lower(s),
      of(kUpper)[s] = *slots.upper(s);
    }
  }

  ~DenseSlots() {
    for (size_t s = 0; s < width_; ++s) *slots_.w(s) = of(kW)[s], *slots_.u_bar(s) = of(kUBar)[s];
  }

  template <class T>
  SAGAPP_NOINLINE double Dot(const T* row) const {
    double total;
    WithWidestVectors([&total, row, width = width_, w = of(kW), centres = of(kCentre)](auto size) {
      Vector<size> sums[2] = {};
      size_t s = 0;
      for (; s + 2 * size <= width; s += 2 * size) {
        for (size_t k = 0, at = s; k < 2; ++k, at += size) {
          sums[k] += (LoadVector<size>(row + at) - LoadVector<size>(centres + at)) *
                     LoadVector<size>(w + at);
        }
      }
      const Vector<4> four = Folded(sums[0] + sums[1]);
      double sum = (four[0] + four[1]) + (four[2] + four[3]);
      for (; s < width; ++s) sum += (row[s] - centres[s]) * w[s];
      total = sum;
    });
    return total;
  }

  // A zero entry is no visit. It also prefetches the `next` row.
  template <class T>
  SAGAPP_NOINLINE void Visit(const Update update, const T* row, double change,
                             const T* next) const {
    WithWidestVectors([=, width = width_, stride = stride_, all = numbers_.data(),
                       limited = slots_.limits != nullptr](auto size) {
      const auto visit = [&](size_t s, auto load, auto store) {
        const auto of = [&](size_t kind) { return load(all + kind * stride + s); };
        const auto x = load(row + s) - of(kCentre), old = of(kW);
        auto w = old, u_bar = of(kUBar);
        const auto ridge = limited ? of(kRidge) : update.prox.l2 - decltype(x){};
        update.Visit(w, u_bar, of(kDrift), of(kKick), of(kGain) * x, change, ridge);
        if (limited) w = AtMost(AtLeast(w, of(kLower)), of(kUpper));
        store(all + kW * stride + s, x != 0 ? w : old), store(all + kUBar * stride + s, u_bar);
      };
      size_t s = 0;
      for (; s + size <= width; s += size) {
        PrefetchFar(next + s);
        visit(
            s, [=](auto* at) { return LoadVector<size>(at); },
            [](double* at, auto x) { StoreVector(at, x); });
      }
      for (; s < width; ++s) {
        visit(s, [](auto* at) -> double { return *at; }, [](double* at, double x) { *at = x; });
      }
    });
  }

 private:
  enum Kind { kW, kUBar, kDrift, kKick, kGain, kCentre, kRidge, kLower, kUpper, kKinds };

  double* of(size_t kind) const { return numbers_.data() + kind * stride_; }

  const Slots<One> slots_;
  const size_t width_, stride_;
  const Scratch<double> numbers_;
};

}  // namespace sagapp
