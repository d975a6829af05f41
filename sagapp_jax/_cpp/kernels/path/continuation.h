// Goes from the solution at one penalty to that at the next, and bounds the optimum there.
// docs/algorithm.md describes it.
#pragma once

#include "path/working_weights.h"

namespace sagapp {

struct PathPlan {
  double tol, max_epochs;
  double epsilon, smoothness;  // Of the dtype, and of the loss.
  double least_terms;          // What each margin has beside the weights' terms, for its rounding.
  bool fit_intercept;
};

struct Bounded {
  double objective, gap, rounding, epochs;
  double start;  // The objective before the first step.
};

template <class T>
class Continuation {
 public:
  // The source is the user's matrix less the `centres`, which may be null.
  Continuation(const Rows<T>& source, const ColumnCopy<T>& columns, RowModel& rows,
               const PathPlan& plan, const T* centres, std::function<bool()> stopped)
      : columns_(columns),
        rows_(rows),
        plan_(plan),
        centres_(centres),
        stopped_(std::move(stopped)),
        weights_(source, columns, rows),
        pass_((source.num_entries + 8.0 * rows.n) * rows.k) {}

  const std::vector<Weight>& weights() const { return weights_.all; }
  double at_zero() const { return at_zero_; }

  // `given(column, margin)` is the first value of a weight. The intercept is that of no weights,
  // unless `warm`. Returns false if that could not be found.
  bool Start(auto&& given, bool warm) {
    std::vector<double> constant(rows_.k);
    if (!FindConstant(constant)) return false;
    for (size_t margin = 0; margin < rows_.k; ++margin) {
      for (size_t j = 0; j < columns_.size(); ++j) {
        const bool intercept = plan_.fit_intercept && j + 1 == columns_.size();
        const double value = intercept && !warm ? constant[margin] : given(j, margin);
        if (value != 0 || columns_[j].free()) weights_.Add(margin, j, value);
      }
    }
    weights_.Multiply();
    std::swap(rows_.base, rows_.trial), std::copy_n(rows_.base, rows_.n * rows_.k, rows_.earlier);
    return true;
  }

  // Starts `reach` of the way along the secant. Returns nothing if it gives up.
  std::optional<Bounded> Solve(Strengths strengths, double reach) {
    weights_.strengths = strengths;
    FollowSecant(reach);
    const double begun = weights_.spent;
    const double start = Linearise(true);
    double objective = start, epochs = 0, strictness = 1, least = HUGE_VAL;
    const auto spent = [&] {
      return epochs >= plan_.max_epochs || weights_.spent - begun > Patience() || stopped_();
    };
    for (int idle = 0; idle < kMostIdle && std::isfinite(objective) && !spent(); ++idle) {
      const double goal = Goal(objective, 0);
      bool settled = false;
      const double gain = weights_.Minimise([&](double error, double last, double whole) {
        settled = !(error > strictness * goal / 2 &&
                    last > 1e-6 * plan_.epsilon * plan_.epsilon * objective);
        // Past the model's own error, a new model gains more than a further step.
        const bool outdone = misfit_rate_ * whole > std::max(last, goal / 4);
        return ++epochs, settled || outdone || spent();
      });
      const double loss = Evaluate(rows_.trial), reached = loss + weights_.Penalty();
      if (!(reached <= objective * (1 + 1e-12) + goal / 16)) {
        objective = Backtrack(objective);
        continue;
      }
      Accept(), objective = reached;
      const Bound bound = FindBound(loss);
      if (bound.gap <= Goal(objective, bound.rounding)) {
        weights_.RestIdle();
        wasted_ -= 3 * (weights_.PassCost() + RowCost());  // One step is needed in any case.
        return Bounded{objective, bound.gap, bound.rounding, epochs, start};
      }
      if (const double error = bound.misfit + bound.penalty_gap; error < least / 2)
        least = error, idle = -1;
      if (gain > 0) misfit_rate_ = std::min(bound.misfit / gain, 0.1);
      if (settled && bound.penalty_gap > goal / 2) strictness /= 2;
      if (idle >= 2) wasted_ = HUGE_VAL;
      if (bound.misfit > goal / 4 || !bound.balanced) {
        Linearise(false);
      } else {
        std::copy_n(rows_.table, rows_.n * rows_.k, rows_.slopes);
      }
    }
    return std::nullopt;
  }

  // The user's, once the weights are rounded to the dtype.
  std::vector<double> Intercepts() const {
    std::vector<long double> sums(rows_.k);
    for (const Weight& w : weights()) {
      const auto& column = weights_.column(w);
      if (plan_.fit_intercept && w.column + 1 == columns_.size()) {
        sums[w.margin] += w.value;
      } else if (plan_.fit_intercept) {
        sums[w.margin] -= (column.moved + (centres_ ? centres_[column.origin] : 0.0L)) * T(w.value);
      }
    }
    return {sums.begin(), sums.end()};
  }

 private:
  static constexpr int kMostIdle = 12;       // Rounds that do not halve the gap.
  static constexpr double kNoise = 0x1p-40;  // Of a slope, as in _solve/slack.py.

  struct Bound {
    double gap, rounding;
    double misfit, penalty_gap;  // The loss's part of the gap, and the rest.
    bool balanced;               // Whether the slopes of the free weights are only rounding.
  };

  // Twin of `goal` in _solve/history.py.
  double Goal(double objective, double rounding) const {
    const double reached = std::min(objective, at_zero_),
                 guard = std::sqrt(plan_.tol) * (at_zero_ - reached);
    return std::min(plan_.tol * reached, std::max(guard, 4 * rounding));
  }

  // After this much work on one penalty, the solver's own rounds are likely to win. Sweeps beat
  // coordinate descent soon where each weight has many rows, unless the whole job is slight.
  double Patience() const {
    const double usual = 300 * pass_ + 2e7;
    const bool tall = !whole_ && rows_.n * rows_.k > 8 * weights().size();
    return tall ? std::min(usual, 30 * pass_ + 1e8) : usual;
  }

  double RowCost() const { return (rows_.k > 1 ? 4.0 : 2.0) * rows_.n * rows_.k; }

  double Evaluate(const double* margins, std::optional<double> damping = {}) {
    return weights_.spent += RowCost(), rows_.Evaluate(margins, damping);
  }

  // Newton's method on the intercepts alone.
  bool FindConstant(std::vector<double>& constant) {
    const size_t n = rows_.n;
    std::vector<double> steps(rows_.k);
    double length = 0, decrement = 0;
    for (int trip = 0; trip < 200; ++trip) {
      rows_.Clear();
      for (size_t m = 0; m < rows_.k; ++m) {
        for (double& z : std::span(rows_.trial + m * n, n)) z += constant[m] + length * steps[m];
      }
      const double loss = Evaluate(rows_.trial, 1e-12);
      if (trip > 0 && !(loss <= at_zero_ * (1 + 1e-12) - length * decrement / 10)) {
        length /= 4;
        continue;
      }
      at_zero_ = loss, decrement = 0;
      for (size_t m = 0; plan_.fit_intercept && m < rows_.k; ++m) {
        const auto& ones = columns_[columns_.size() - 1];
        const double slope = ones.Dot(rows_.slopes + m * n);
        constant[m] += length * steps[m], steps[m] = -slope / ones.Dot(rows_.curvatures + m * n);
        decrement -= slope * steps[m] / n;
      }
      if (decrement <= 1e-15 * loss) {
        AddMultiple(1, steps.data(), constant.data(), rows_.k);
        return loss > 0 && loss < HUGE_VAL;
      }
      length = 1;
    }
    return false;
  }

  // A weight that the line would take across zero stops there.
  void FollowSecant(double reach) {
    double *const now = rows_.base, *const next = rows_.earlier;
    for (size_t i = 0, size = rows_.n * rows_.k; i < size; ++i)
      next[i] = now[i] + reach * (now[i] - next[i]);
    for (Weight& w : weights_.all) {
      double line = w.value + reach * (w.value - w.earlier);
      const bool crossed = line * w.value <= 0 && weights_.L1(w) > 0;
      if (line != 0 && (crossed || weights_.column(w).Bounded(line) != line)) {
        weights_.column(w).AddTo(next + w.margin * rows_.n, -std::exchange(line, 0));
      }
      w.earlier = w.value, w.base = w.value = line;
    }
    std::swap(rows_.base, rows_.earlier);
  }

  // Centres the model on the base. The curvatures and the block are renewed once keeping them has
  // cost as much as that does. If the base has `moved` since it was evaluated, returns its
  // objective.
  double Linearise(bool moved) {
    wasted_ += (weights_.spent - counted_) * (whole_ ? 1 : 0.25);
    wasted_ = std::max(wasted_, 0.0);
    const bool renew = wasted_ >= rebuilding_;
    double loss = 0;
    if (moved || renew) loss = Evaluate(rows_.base, renew ? std::optional(damping_) : std::nullopt);
    std::copy_n(rows_.slopes, rows_.n * rows_.k, rows_.table);
    counted_ = weights_.spent;
    if (moved) weights_.Wake();
    if (renew) {
      const auto choice = weights_.ChooseBlock();
      weights_.Rebuild(choice);
      rebuilding_ = choice.cost + RowCost(), whole_ = choice.whole, wasted_ = 0;
      damping_ = damping_ > 1e-9 ? damping_ / 100 : 0;
    }
    counted_ = weights_.spent;
    return loss + weights_.Penalty();
  }

  void Accept() {
    std::swap(rows_.base, rows_.trial);
    for (Weight& w : weights_.all) w.base = w.value;
  }

  // After a step that went too far. Returns the objective where it ends.
  double Backtrack(double objective) {
    bool lower = false;
    for (int trip = 0; trip < 8 && !lower; ++trip) {
      for (Weight& w : weights_.all) w.value = w.base + (w.value - w.base) / 3;
      weights_.Multiply();
      lower = Evaluate(rows_.trial) + weights_.Penalty() < objective;
    }
    if (lower) Accept();
    for (Weight& w : weights_.all) w.value = w.base;
    if (!lower) damping_ = Clip(1e4 * damping_, 1e-4, 1.0);
    return wasted_ = HUGE_VAL, Linearise(true);
  }

  // From the table, by its own products with the columns: nothing here rests on the block.
  Bound FindBound(double loss) {
    const size_t size = rows_.n * rows_.k;
    rows_.Clip(), weights_.FindSlopes(), weights_.Wake();
    const auto [sizes, squares, largest] = NormsOf(rows_.table, 0, rows_.table, size);
    // `ratio` is the greatest of a slope over its l1, and `ridged` the penalty's conjugate.
    double ratio = 1, ridged = 0, product = 0, free_product = 0, stray = 0, worst = 0;
    std::vector<double> terms = Intercepts();
    for (double& each : terms) each = std::abs(each) + plan_.least_terms;
    for (const Weight& w : weights()) {
      const auto& column = weights_.column(w);
      terms[w.margin] += std::abs(w.value) * (column.sum / rows_.n + std::abs(column.moved));
      (column.free() ? free_product : product) += w.slope * w.value;
      const double pull = column.free() && w.value != 0 ? std::abs(w.slope) : weights_.Pull(w);
      if (pull == 0 && !std::isnan(w.slope)) continue;
      if (column.free()) {
        const double relative = pull * std::sqrt(rows_.n) / column.norm;
        stray += relative, worst = std::max(worst, relative);
      } else if (const double excess = pull - weights_.L1(w); !(excess <= 0)) {
        ratio = std::max(pull / weights_.L1(w), ratio),
        ridged += excess * excess / (2 * weights_.L2(w));
      }
    }
    const double penalty = weights_.Penalty(), objective = loss + penalty,
                 most = std::ranges::max(terms);
    const bool scaled = !(ridged <= (1 / ratio - 1) * product);
    double factor = scaled ? 1 / ratio : 1;
    const double conjugate = scaled ? 0 : ridged,
                 penalty_gap = penalty + conjugate + factor * product;
    // The roundings in the sum of a run of rows add up if its terms are equal, as at w = 0.
    const double of_runs = 0x1p-54 * std::min(rows_.n, RowLoss::kRows);
    const double shift = plan_.epsilon * most, of_sums = (4 * plan_.epsilon + of_runs) * objective;
    // A free weight at the optimum may move a margin twice as far as all do now.
    const double rounding =
        of_sums + shift * (sizes / rows_.n + plan_.smoothness * shift) + 2 * most * stray;
    const bool balanced = worst <= kNoise * std::sqrt(squares / size);
    const bool covered = columns_.omitted() * largest <= weights_.strengths.l1 * rows_.n;
    const bool near = balanced && covered && penalty_gap <= Goal(objective, rounding);
    if (!near) factor = 1;  // There is no proof, and the misfit is that of the table itself.
    const double misfit = loss + rows_.MeanConjugate(factor) - factor * (product + free_product);
    weights_.spent += 2 * RowCost();
    // A bound above the objective shows how large its own rounding is.
    const double gap = std::abs(misfit + penalty_gap) + rounding;
    return {near ? gap : HUGE_VAL, rounding, misfit, penalty_gap, balanced};
  }

  const ColumnCopy<T>& columns_;
  RowModel& rows_;
  const PathPlan plan_;
  const T* const centres_;
  const std::function<bool()> stopped_;
  WorkingWeights<T> weights_;
  const double pass_;  // Its cost.
  double at_zero_ = 0, damping_ = 0;
  double misfit_rate_ = 0.01;  // The misfit of a step over its gain.
  // Costs: of the last block, of the work since then that a fresh one would have saved, and of all
  // the work that the second has counted.
  double rebuilding_ = 0, wasted_ = 0, counted_ = 0;
  bool whole_ = true;  // If not, a fresh block would save only a little of the work.
};

}  // namespace sagapp
