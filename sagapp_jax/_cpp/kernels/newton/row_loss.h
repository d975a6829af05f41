// Any loss, on a run of consecutive rows. Runs are long enough to pay for a virtual call, and so
// all losses share one Newton step.
#pragma once

#include <limits>

#include "data/samples.h"

namespace sagapp {

class RowLoss {
 public:
  static constexpr size_t kRows = 256;  // The most that a call takes.

  virtual ~RowLoss() = default;
  virtual size_t margins() const = 0;
  virtual bool coupled()
      const = 0;  // If not, a row's margins have one curvature, and no cross terms.
  size_t together() const { return coupled() ? margins() : 1; }
  virtual bool has_offsets() const = 0;
  virtual void AddOffsets(size_t first, size_t count, double* z) const = 0;

  // See OneMargin for these two. `damping` is that of ModelPlan.
  virtual double Expand(size_t first, size_t count, const double* z, double damping, double* slopes,
                        double* curvatures) const = 0;
  virtual void Extrapolate(size_t first, size_t count, const double* shifts,
                           const double* curvatures, double* slopes) const = 0;
};

template <class Loss, class T>
class RowLossOf final : public RowLoss {
 public:
  RowLossOf(const Samples<T>& samples, double smoothness, const T* table)
      : samples_(samples), smoothness_(smoothness), table_(table) {}

  size_t margins() const override { return samples_.options.margins; }
  bool coupled() const override {
    return margins() > 1 && !requires { Loss::kSeparate; };
  }

  bool has_offsets() const override { return samples_.offsets; }

  void AddOffsets(size_t first, size_t count, double* z) const override {
    sagapp::AddOffsets(Classes<>{count * margins()}, samples_.Offsets(first), z);
  }

  double Expand(size_t first, size_t count, const double* z, double damping, double* slopes,
                double* curvatures) const override {
    double sum = 0;
    WithBestInstructions([&] {
      double label[kRows], weight[kRows];
      samples_.Gather(first, count, label, weight);
      if constexpr (requires { Loss::kKinked; }) std::copy_n(table_ + first, count, curvatures);
      sum = Loss(samples_.options)
                .ExpandRows(count, label, weight, z, damping * smoothness_,
                            8 * std::numeric_limits<T>::epsilon(), slopes, curvatures);
    });
    return sum;
  }

  void Extrapolate(size_t first, size_t count, const double* shifts, const double* curvatures,
                   double* slopes) const override {
    WithBestInstructions([&] {
      double label[kRows], weight[kRows];
      samples_.Gather(first, count, label, weight);
      const Loss loss(samples_.options);
#pragma omp simd
      for (size_t r = 0; r < count; ++r) {
        const size_t at = r * loss.margins.count;
        if (!kIsOne<typename Loss::Margins> && !(weight[r] > 0)) continue;
        loss.Extrapolate(label[r], weight[r], shifts + at, curvatures + at, slopes + at);
      }
    });
  }

 private:
  const Samples<T> samples_;
  const double smoothness_;
  const T* const table_;
};

}  // namespace sagapp
