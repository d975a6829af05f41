// The multinomial loss's quadratic model, in which a row's label is its K probabilities.
#pragma once

#include "model/class_loss.h"

namespace sagapp {

class SoftmaxModel : public ClassLoss<SoftmaxModel, 0> {
 public:
  static constexpr bool kWideLabels = true;

  explicit SoftmaxModel(const LossOptions& options) : ClassLoss(options), options_(options) {}

  static void With(const LossOptions& options, auto&& body) {
    SoftmaxModel loss(options);
    body(loss);
  }

  double Differentiate(double row, Four* z) {
    Read(row);
    Four sum{}, squares{};
    for (size_t v = 0; v < fours(); ++v) sum += p_[v] * z[v];
    const double mean = SumOf(sum);
    for (size_t v = 0; v < fours(); ++v) {
      const Four centred = z[v] - mean;
      z[v] = p_[v] * centred, squares += z[v] * centred;
    }
    return SumOf(squares) / 2;
  }

  // Of the row that was last differentiated.
  double Probability(double, double, size_t k) { return Numbers(p_)[k]; }

  void ImplicitSlopes(double row, const Four* a, double q, Four* z) {
    Read(row);
    for (size_t v = 0; v < fours(); ++v) step_[v] = z[v] + q * a[v];
    Respond(q);
    for (size_t v = 0; v < fours(); ++v) z[v] = p_[v] * step_[v];
  }

 private:
  void Read(double row) {
    const size_t at = size_t(row) * margins.count;
    options_.float_labels ? Load(margins, options_.float_labels + at, p_)
                          : Load(margins, options_.double_labels + at, p_);
  }

  const LossOptions options_;
};

}  // namespace sagapp
