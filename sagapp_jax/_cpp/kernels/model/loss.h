// What the engine asks of a loss, and how a loss of one margin provides it.
#pragma once

#include <cmath>
#include <span>

#include "runtime/elementary.h"
#include "runtime/margins.h"

namespace sagapp {

// Each lane makes its own loss from these.
struct LossOptions {
  std::span<const double> parameters;  // As `Loss.parameters` gives them in Python.
  double smoothness;
  size_t margins;
  double ceiling = 125;  // Of an exponent, beyond which the problem's dtype has no room.
  // How a Newton step rounds a kink: see Rounded.
  double width = 0, cutoff = 0;
  // If a label is K numbers, one of these has them all, and a row's number stands for its label.
  const float* float_labels = nullptr;
  const double* double_labels = nullptr;

  double Parameter(size_t k) const { return k < parameters.size() ? parameters[k] : NAN; }
};

inline double Beyond(double residual, double tube) {
  return residual - Clip(residual, -tube, tube);
}

// The base of a loss of one margin z and a label y. It must have Value(z, y), Derivative(z, y),
// Conjugate(a, y), CurvatureAt(a, y), Clipped(a, y) and Implicit(z, y, a, q), which
// _problem/losses/base.py explains. They should not branch, so that loops over rows vectorise.
//
// A loss of K margins has the members below itself.
template <class Loss>
struct OneMargin {
  using Margins = One;
  const One margins{};

  // Calls body(loss), with the type that is fastest for these options.
  static void With(const LossOptions& options, auto&& body) {
    Loss loss(options);
    body(loss);
  }

  // Replaces the margins by their weighted derivatives, and returns the weighted sum of the losses.
  double DifferentiateRows(size_t count, const double* y, const double* weights, double* z) const {
    return SumOverRows(count, [=](const Loss& loss, size_t r) {
      const double value = loss.Value(z[r], y[r]), a = loss.Derivative(z[r], y[r]);
      return z[r] = weights[r] * a, weights[r] * value;
    });
  }

  // The same for a Newton step, with curvatures of at least `least`. The margins are known to
  // within `blur` of their size.
  double ExpandRows(size_t count, const double* y, const double* weights, const double* z,
                    double least, double blur, double* slopes, double* curvatures) const {
    return SumOverRows(count, [=](const Loss& loss, size_t r) {
      const double value = loss.Value(z[r], y[r]), a = loss.Derivative(z[r], y[r]);
      const double curvature = loss.CurvatureNear(z[r], y[r], a, blur * std::abs(z[r]));
      const double weight = weights[r];
      slopes[r] = weight * a, curvatures[r] = weight * AtLeast(curvature, least);
      return weight * value;
    });
  }

  double SumConjugates(size_t count, const double* y, const double* weights, double* a) const {
    return SumOverRows(
        count, [=](const Loss& loss, size_t r) { return weights[r] * loss.Conjugate(a[r], y[r]); });
  }

  // These two replace one row's margins by derivatives.
  void Slopes(double y, double* z) const { *z = self().Derivative(*z, y); }
  void ImplicitSlopes(double y, const double* a, double q, double* z) const {
    *z = self().Implicit(*z, y, *a, q);
  }

  // Moves a row's weighted slopes as its curvatures predict for a shift of the margins, but no
  // further than the loss's slopes can go.
  void Extrapolate(double y, double weight, const double* shift, const double* h, double* a) const {
    *a = weight * self().Clipped((*a + *h * *shift) / (weight > 0 ? weight : 1), y);
  }

  // A loss may replace these two.
  double CurvatureNear(double, double y, double a, double) const {
    return self().CurvatureAt(a, y);
  }
  double ModelCurvature(double z, double y, double a) const {
    return std::max(self().CurvatureAt(a, y), 0.01 * std::abs(a) / (std::abs(z - y) + 1e-300));
  }

 protected:
  // Σ term(loss, row). No term may read what another writes.
  SAGAPP_NOINLINE double SumOverRows(size_t count, auto term) const {
    double total;
    WithWidestVectors([&total, count, term, loss = self()](auto) {
      constexpr size_t kPart = 32;
      double sum = 0, terms[kPart];
      for (size_t first = 0; first < count; first += kPart) {
        const size_t size = std::min(kPart, count - first);
#pragma omp simd
        for (size_t r = 0; r < size; ++r) terms[r] = term(loss, first + r);
#pragma omp simd reduction(+ : sum)
        for (size_t r = 0; r < size; ++r) sum += terms[r];
      }
      total = sum;
    });
    return total;
  }

  const Loss& self() const { return static_cast<const Loss&>(*this); }
};

}  // namespace sagapp
