// Any loss, on a run of consecutive rows with one margin each or several.
#pragma once

#include <limits>

#include "../softmax.h"

namespace sagapp {

class RowLoss {
 public:
  static constexpr size_t kRows = 32;  // The most that Evaluate takes.

  virtual ~RowLoss() = default;
  virtual size_t margins() const = 0;

  // Returns the sum of the losses at the margins z, and writes the slopes and the curvatures. All
  // are times the rows' weights. `damping` is that of Loss.damped_curvature.
  virtual double Evaluate(size_t first, size_t count, const double* z, double damping,
                          double* slopes, double* curvatures) const = 0;

  // Moves the slopes as the curvatures predict for a shift of the margins, but no further than the
  // loss's slopes can go.
  virtual void Extrapolate(size_t first, size_t count, const double* shifts,
                           const double* curvatures, double* slopes) const = 0;
};

template <class Loss, class T>
class OneMarginLoss final : public RowLoss {
 public:
  explicit OneMarginLoss(const Samples<T>& samples) : samples_(samples) {}

  size_t margins() const override { return 1; }

  double Evaluate(size_t first, size_t count, const double* z, double damping, double* slopes,
                  double* curvatures) const override {
    double total = 0;
    WithBestInstructions([&] {
      const Loss loss(samples_.shape);
      const double least = damping * samples_.shape.curvature;
      double label[kRows], weight[kRows], sum = 0;
      for (size_t r = 0; r < count; ++r) {
        label[r] = samples_.labels[first + r], weight[r] = samples_.weights[first + r];
      }
#pragma omp simd reduction(+ : sum)
      for (size_t r = 0; r < count; ++r) {
        const double a = loss.Derivative(z[r], label[r]);
        const double blur = 8 * std::numeric_limits<T>::epsilon() * std::abs(z[r]);
        const double curvature = loss.CurvatureNear(z[r], label[r], a, blur);
        sum += weight[r] * loss.Value(z[r], label[r]);
        slopes[r] = weight[r] * a;
        curvatures[r] = weight[r] * (curvature > least ? curvature : least);
      }
      total = sum;
    });
    return total;
  }

  void Extrapolate(size_t first, size_t count, const double* shifts, const double* curvatures,
                   double* slopes) const override {
    const Loss loss(samples_.shape);
    for (size_t r = 0; r < count; ++r) {
      const double weight = samples_.weights[first + r], a = slopes[r] + curvatures[r] * shifts[r];
      slopes[r] = weight > 0 ? weight * loss.Clipped(a / weight, samples_.labels[first + r]) : 0;
    }
  }

 private:
  const Samples<T> samples_;
};

// Its curvatures h stand for diag(h) - h hᵀ / Σh.
template <class T>
class ClassLoss final : public RowLoss {
 public:
  ClassLoss(AnyClasses classes, const Samples<T>& samples) : classes_(classes), samples_(samples) {}

  size_t margins() const override { return classes_.count; }

  double Evaluate(size_t first, size_t count, const double* z, double damping, double* slopes,
                  double* curvatures) const override {
    const size_t size = classes_.count;
    double sum = 0;
    WithBestInstructions([&] {
      Softmax loss(classes_);
      PerClass own(classes_);
      for (size_t r = 0; r < count; ++r) {
        const double label = samples_.labels[first + r], weight = samples_.weights[first + r];
        Load(classes_, z + r * size, own);
        sum += weight * loss.Differentiate(label, own);
        for (size_t k = 0; k < size; ++k) {
          const double a = Numbers(static_cast<Four*>(own))[k];
          slopes[r * size + k] = weight * a;
          curvatures[r * size + k] = weight * std::max(a + (k == label), damping / size);
        }
      }
    });
    return sum;
  }

  void Extrapolate(size_t first, size_t count, const double* shifts, const double* h,
                   double* slopes) const override {
    const size_t size = classes_.count;
    for (size_t r = 0; r < count; ++r, shifts += size, h += size, slopes += size) {
      const double label = samples_.labels[first + r], weight = samples_.weights[first + r];
      if (!(weight > 0)) continue;
      double total = 0, mean = 0, miss = 0;
      for (size_t k = 0; k < size; ++k) total += h[k], mean += h[k] * shifts[k];
      for (size_t k = 0; k < size; ++k) {
        slopes[k] = k == label ? 0 : std::max(slopes[k] + h[k] * (shifts[k] - mean / total), 0.0);
        miss += slopes[k];
      }
      const double share = miss > weight ? weight / miss : 1;
      for (size_t k = 0; k < size; ++k) slopes[k] = share * (k == label ? -miss : slopes[k]);
    }
  }

 private:
  const AnyClasses classes_;
  const Samples<T> samples_;
};

}  // namespace sagapp
