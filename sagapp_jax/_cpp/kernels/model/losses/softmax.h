// The multinomial loss. A label may be anything, so it is compared, or checked before it is an
// index.
#pragma once

#include "model/class_loss.h"

namespace sagapp {

template <size_t kFours>
class SoftmaxOf : public ClassLoss<SoftmaxOf<kFours>, kFours> {
  using Base = ClassLoss<SoftmaxOf, kFours>;
  using Base::fours, Base::p_, Base::real_, Base::step_;

 public:
  using Base::margins;

  explicit SoftmaxOf(const LossOptions& options)
      : Base(options), numbers_(margins), shift_(margins) {
    for (size_t v = 0; v < fours(); ++v) numbers_[v] = Four{0, 1, 2, 3} + 4.0 * v;
  }

  static void With(const LossOptions& options, auto&& body) {
    const auto run = [&](auto loss) { body(loss); };
    if (options.margins <= 4) return run(SoftmaxOf<1>(options));
    if (options.margins <= 8) return run(SoftmaxOf<2>(options));
    if (options.margins <= 12) return run(SoftmaxOf<3>(options));
    run(SoftmaxOf<0>(options));
  }

  double Differentiate(double y, Four* z) {
    const double top = Exponentiate(z);
    Four others{}, own{}, own_margin{};
    for (size_t v = 0; v < fours(); ++v) {
      const auto is_own = numbers_[v] == y;
      others += is_own ? Four{} : p_[v], own += is_own ? p_[v] : Four{};
      own_margin += is_own ? z[v] : Four{};
    }
    const double miss = SumOf(others), hit = SumOf(own), inverse = 1 / (miss + hit);
    for (size_t v = 0; v < fours(); ++v) {
      z[v] = inverse * (numbers_[v] == y ? Four{} - miss : p_[v]);
    }
    return std::log1p(miss + (hit - 1)) + (top - SumOf(own_margin));
  }

  // The exponentials and the logarithms of many rows go in vectors together.
  SAGAPP_NOINLINE double ExpandRows(size_t count, const double* y, const double* weights,
                                    const double* z, double least, double, double* slopes,
                                    double* p) const {
    constexpr size_t kRows = 64;
    double total = 0;
    WithWidestVectors([=, &total, size = margins.count](auto) {
      for (size_t first = 0; first < count; first += kRows) {
        const size_t rows = std::min(kRows, count - first), begin = first * size,
                     end = begin + rows * size;
        double lead[kRows], excess[kRows], sum = 0;
        size_t own[kRows];
        for (size_t r = 0, at = begin; r < rows; ++r, at += size) {
          double top = z[at];
          for (size_t k = 1; k < size; ++k) top = AtLeast(top, z[at + k]);
          for (size_t k = 0; k < size; ++k) p[at + k] = z[at + k] - top;
          const double label = y[first + r];
          const bool known = label >= 0 && label < size;
          own[r] = at + (known ? size_t(label) : 0), lead[r] = known ? -p[own[r]] : NAN;
        }
#pragma omp simd
        for (size_t at = begin; at < end; ++at) p[at] = ExpOfNegative(AtLeast(p[at], kLeast));
        for (size_t r = 0, at = begin; r < rows; ++r, at += size) {
          double miss = 0;
          for (size_t k = at; k < at + size; ++k) miss += k == own[r] ? 0 : p[k];
          const double hit = p[own[r]], weight = weights[first + r], share = weight / (miss + hit);
          const double floor = 2 * least / size * weight;
          for (size_t k = at; k < at + size; ++k) p[k] = AtLeast(slopes[k] = share * p[k], floor);
          slopes[own[r]] = -share * miss, excess[r] = miss + (hit - 1);
        }
#pragma omp simd reduction(+ : sum)
        for (size_t r = 0; r < rows; ++r) {
          const double x = excess[r];
          sum += weights[first + r] * (lead[r] + (x <= 1 ? Log1pOfFraction(x) : Log(1 + x)));
        }
        total += sum;
      }
    });
    return total;
  }

  void Slopes(double y, Four* z) { Differentiate(y, z); }

  void ImplicitSlopes(double y, const Four* a, double q, Four* z) {
    for (size_t v = 0; v < fours(); ++v) shift_[v] = Four{};
    for (int trip = 0;; ++trip) {
      const double top = Exponentiate(z);
      Four sum{};
      for (size_t v = 0; v < fours(); ++v) sum += p_[v];
      const double inverse = 1 / SumOf(sum);
      for (size_t v = 0; v < fours(); ++v) {
        p_[v] *= inverse;
        step_[v] = q * ((numbers_[v] == y ? a[v] + 1 : a[v]) - p_[v]) - shift_[v];
      }
      const bool far = this->Respond(q) >= 0.5;
      if (!far || trip == 60) {
        for (size_t v = 0; v < fours(); ++v) {
          const Four p = far ? p_[v] : p_[v] + p_[v] * step_[v];
          z[v] = numbers_[v] == y ? p - 1 : p;
        }
        return;
      }
      const double level = top - std::log(q);
      for (size_t v = 0; v < fours(); ++v) {
        const Four rise = AtMost(AtLeast(level - z[v], 1.0), step_[v]);
        z[v] += rise, shift_[v] += rise;
      }
    }
  }

  // The conjugate is Σ p log p. A row's positive entries are the probabilities of the other
  // classes, and its own class has what they leave.
  double SumConjugates(size_t count, const double*, const double* weights, Four* a) const {
    double sum = 0;
    for (size_t r = 0; r < count; ++r) {
      Four miss{};
      for (size_t v = r * fours(); v < (r + 1) * fours(); ++v) miss += a[v] = AtLeast(a[v], 0.0);
      const double others = std::min(SumOf(miss), 1.0), rounded_away = (1 - (1 - others)) - others;
      sum += weights[r] * (XLogX(1 - others) + rounded_away);
    }
    double* p = Numbers(a);
#pragma omp simd
    for (size_t k = 0; k < 4 * fours() * count; ++k) p[k] = XLogX(p[k]);
    for (size_t v = 0; v < fours() * count; ++v) sum += weights[v / fours()] * SumOf(a[v]);
    return sum;
  }

  void Extrapolate(double y, double weight, const double* shifts, const double* h,
                   double* a) const {
    Base::Extrapolate(y, weight, shifts, h, a);
    double miss = 0;
    for (size_t k = 0; k < margins.count; ++k) miss += a[k] = k == y ? 0 : std::max(a[k], 0.0);
    const double share = miss > weight ? weight / miss : 1;
    for (size_t k = 0; k < margins.count; ++k) a[k] = share * (k == y ? -miss : a[k]);
  }

 private:
  static constexpr double kLeast = -200;  // Keeps the products that follow from being subnormal.

  // Sets p to exp(z - top), and returns the top margin.
  double Exponentiate(const Four* z) {
    const size_t last = fours() - 1;
    Four most = real_ > 0 ? z[last] : Four{} - HUGE_VAL;
    for (size_t v = 0; v < last; ++v) most = AtLeast(most, z[v]);
    const double top = MaxOf(most);
    for (size_t v = 0; v < fours(); ++v) p_[v] = AtLeast(z[v] - top, kLeast);
    p_[last] *= real_;
    double* p = Numbers(p_);
    const size_t width = 4 * fours();
#pragma omp simd
    for (size_t k = 0; k < width; ++k) p[k] = ExpOfNegative(p[k]);
    p_[last] *= real_;
    return top;
  }

  PerMargin<Classes<kFours>> numbers_, shift_;
};

using Softmax = SoftmaxOf<0>;

}  // namespace sagapp
