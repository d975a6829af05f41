// One iteration of proximal Newton, in double whatever the dtype. Twin of
// _primitives/plain/newton.py, which explains the constants.
#pragma once

#include <limits>

#include "data/samples.h"
#include "newton/descent.h"

namespace sagapp {

template <class T>
struct NewtonPlan {
  Columns<T> columns;
  const T* u_bar;
  bool fit_intercept;
  Penalty<T> penalty;
  DescentPlan descent;
  T *w, *intercept, *table, *epochs;
};

// Sums term(i, label, weight) over the rows, in vectors.
template <class T, class F>
double SumOverRows(size_t n, const Samples<T>& samples, F&& term) {
  constexpr size_t kBlock = 256;
  Total total;
  WithBestInstructions([&] {
    for (size_t first = 0; first < n; first += kBlock) {
      const size_t count = std::min(kBlock, n - first);
      double label[kBlock], weight[kBlock], sum = 0;
      samples.Gather(first, count, label, weight);
#pragma omp simd reduction(+ : sum)
      for (size_t r = 0; r < count; ++r) sum += term(first + r, label[r], weight[r]);
      total.Add(sum);
    }
  });
  return total.sum;
}

template <class T>
class NewtonStep {
 public:
  NewtonStep(const Rows<T>& rows, const Samples<T>& samples, const NewtonPlan<T>& plan)
      : n_(rows.n), samples_(samples), plan_(plan), model_rows_(n_), by_row_(4 * n_) {
    for (size_t j = 0; j < rows.d; ++j) {
      if (plan.w[j] != 0 || plan.penalty.Excess(j, 0, plan.u_bar[j], plan.descent.admission) > 0)
        working_.push_back(j);
    }
    model_columns_ = Scratch<ModelColumn<T>>(working_.size());
    const double epoch = std::max(rows.offsets[n_], 1u);
    model_ = {{model_columns_.data(), working_.size()}, model_rows_.data(), epoch, 0, 0};
  }

  template <class Loss>
  void Take() {
    FindMargins();
    Differentiate<Loss>();
    BuildModel();
    *plan_.epochs = Descend(model_, plan_.descent);
    const double length = SearchLine<Loss>();
    if (length == 0) return;
    for (size_t slot = 0; slot < working_.size(); ++slot) {
      plan_.w[working_[slot]] = Along(slot, length);
    }
    *plan_.intercept += length * model_.intercept_shift;
  }

 private:
  static constexpr double kSufficient = 0.01, kShortest = 0x1p-40;
  static constexpr double kEps = std::numeric_limits<double>::epsilon();
  static constexpr double kTiny = std::numeric_limits<T>::min();

  void FindMargins() {
    WithBestInstructions([&, z = margins_] {
      std::fill_n(z, n_, 0);
      for (size_t slot = 0; slot < working_.size(); ++slot) {
        const size_t j = working_[slot];
        const auto& column = model_.columns[slot] = {plan_.columns[j],
                                                     plan_.w[j],
                                                     0,
                                                     0,
                                                     0,
                                                     plan_.penalty.L1(j),
                                                     plan_.penalty.L2(j),
                                                     plan_.penalty.Lower(j),
                                                     plan_.penalty.Upper(j)};
        if (column.x != 0) column.entries.ForEach(column.x, [z](size_t i, double x) { z[i] += x; });
      }
      const double intercept = *plan_.intercept;
      for (size_t i = 0; i < n_; ++i) z[i] = z[i] * plan_.columns.factors[i] + intercept;
      for (size_t i = 0; samples_.offsets && i < n_; ++i) z[i] += samples_.offsets[i];
    });
  }

  template <class Loss>
  void Differentiate() {
    auto row = [loss = Loss(samples_.options), z = margins_, g = slopes_, h = curvatures_](
                   size_t i, double y, double weight) {
      const double a = loss.Derivative(z[i], y);
      g[i] = weight * a, h[i] = weight * loss.ModelCurvature(z[i], y, a);
      return weight * loss.Value(z[i], y);
    };
    loss_ = SumOverRows(n_, samples_, row) / n_;
  }

  void BuildModel() {
    WithBestInstructions([&, rows = model_.rows, couplings = shifts_] {
      double intercept_slope = 0, intercept_curvature = 0;
      const double share = 1.0 / n_;
      for (size_t i = 0; i < n_; ++i) {  // For now, a row's shift holds its slope.
        const double factor = plan_.columns.factors[i];
        couplings[i] = share * factor * curvatures_[i];
        rows[i] = {share * factor * slopes_[i], factor * couplings[i]};
        intercept_slope += slopes_[i], intercept_curvature += curvatures_[i];
      }
      model_.intercept_step = plan_.fit_intercept / std::max(share * intercept_curvature, kTiny);
      model_.intercept_shift = -share * intercept_slope * model_.intercept_step;
      for (ModelColumn<T>& column : model_.columns) {
        double slope = 0, curvature = 0;
        column.entries.ForEach(1, [&](size_t i, double x) {
          slope += x * rows[i].shift, curvature += x * x * rows[i].curvature;
        });
        if (plan_.fit_intercept) {
          column.coupling = column.entries.Dot([=](size_t i) { return couplings[i]; });
        }
        const double centred =
            curvature - column.coupling * model_.intercept_step * column.coupling;
        column.slope = slope;
        column.curvature = std::max({centred, std::sqrt(kEps) * curvature, kTiny});
      }
      for (size_t i = 0; i < n_; ++i) rows[i].shift = 0;
    });
  }

  // Writes the table, and returns the length of the step.
  template <class Loss>
  double SearchLine() {
    double descent = 0, sensitivity = 0;
    for (size_t i = 0; i < n_; ++i) {
      shifts_[i] = plan_.columns.factors[i] * model_.rows[i].shift + model_.intercept_shift;
      plan_.table[i] = slopes_[i] + curvatures_[i] * shifts_[i];
      descent += slopes_[i] * shifts_[i], sensitivity += std::abs(slopes_[i] * margins_[i]);
    }
    const double penalty = PenaltyAt(0), start = loss_ + penalty;
    const double predicted = descent / n_ + PenaltyAt(1) - penalty;
    const double rounding = 8 * kEps * (start + sensitivity / n_);
    for (double length = 1; length >= kShortest; length /= 2) {
      auto row = [loss = Loss(samples_.options), length, z = margins_, shifts = shifts_](
                     size_t i, double y, double weight) {
        return weight * loss.Value(z[i] + length * shifts[i], y);
      };
      const double objective = SumOverRows(n_, samples_, row) / n_ + PenaltyAt(length);
      if (objective <= start + kSufficient * length * predicted + rounding) return length;
    }
    return 0;
  }

  double Along(size_t slot, double length) const {
    const double w = plan_.w[working_[slot]];
    return length == 1 ? model_.columns[slot].x : w + length * (model_.columns[slot].x - w);
  }

  double PenaltyAt(double length) const {
    Total total;
    for (size_t slot = 0; slot < working_.size(); ++slot) {
      total.Add(plan_.penalty.Value(working_[slot], Along(slot, length)));
    }
    return total.sum;
  }

  const size_t n_;
  const Samples<T> samples_;
  const NewtonPlan<T> plan_;
  std::vector<uint32_t> working_;  // The column of each slot.
  Scratch<ModelColumn<T>> model_columns_;
  Scratch<ModelRow> model_rows_;
  Scratch<double> by_row_;
  double *const margins_ = by_row_.data(), *const shifts_ = margins_ + n_;
  double *const slopes_ = shifts_ + n_, *const curvatures_ = slopes_ + n_;
  Model<T> model_;
  double loss_ = 0;
};

}  // namespace sagapp
