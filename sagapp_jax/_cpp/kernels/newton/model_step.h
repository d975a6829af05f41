// Minimises a quadratic model of the loss plus the penalty, and searches the line to that point.
// Twin of _primitives/plain/model_step.py, which explains it.
#pragma once

#include <optional>

#include "model/elastic_net.h"
#include "newton/active_set.h"
#include "newton/gram.h"
#include "newton/row_loss.h"

namespace sagapp {

template <class T>
struct ModelPlan {
  ElasticNet<T> penalty;
  bool fit_intercept;
  size_t width;  // The columns of a Newton step. Zero asks for a gradient step.
  double damping;
  double rows;  // See Profile for these two.
  const T* counts;
  const T* tilt;  // For w and then the intercept, or null.
  T *w, *intercept, *table, *length, *decrement;
};

template <class Source, class T>
class ModelStep {
 public:
  // Means are over `height` rows, of which those after the source's have no weight.
  ModelStep(const Source& source, size_t height, const RowLoss& loss, const ModelPlan<T>& plan,
            size_t threads)
      : source_(source),
        loss_(loss),
        plan_(plan),
        share_(1.0 / height),
        n_(source.n),
        d_(source.d),
        k_(loss.margins()),
        team_(UsefulLanes(source.MostLanes(threads),
                          (source.num_entries + 4 * n_) * k_ * (1 + plan.width / 32),
                          d_ * k_ + plan.width * plan.width * k_ * k_)),
        margins_(n_ * k_),
        shifts_(n_ * k_),
        slopes_(plan.width ? n_ * k_ : 0),
        curvatures_(plan.width ? n_ * k_ : 0) {}

  void Take() {
    Differentiate();
    plan_.width ? FindNewtonDirection() : FindGradientDirection();
    slope_ = 0;
    for (size_t u = 0; u < unknowns_.size(); ++u) {
      slope_ += sums(places_[u] / k_)[2 + places_[u] % k_] * unknowns_[u].shift;
    }
    sums_ = Scratch<double>();
    ShiftMargins();
    const double length = SearchLine();
    WriteTable(length);
    for (size_t u = 0; length > 0 && u < unknowns_.size(); ++u) {
      const size_t at = places_[u];
      T& out = at < d_ * k_ ? plan_.w[at] : plan_.intercept[at - d_ * k_];
      out = unknowns_[u].start + length * unknowns_[u].shift;
    }
    *plan_.length = length;
  }

 private:
  static constexpr size_t kRows = RowLoss::kRows;
  static_assert(Run<T>::kRows <= kRows);

  // A lane's room for one run of rows.
  struct Terms {
    std::vector<double> z, slopes, curvatures;
    explicit Terms(size_t k) : z(kRows * k), slopes(kRows * k), curvatures(kRows * k) {}
  };

  // A part of the objective, and its slope along the direction.
  struct Trial {
    double value, slope;
  };

  // Calls visit(a Run, the number of its first row) for the lane's share of the rows.
  template <class F>
  void ForEachRun(size_t lane, F&& visit) const {
    source_.ForEach(lane, team_.size(), [&](const Rows<T>& rows, size_t first) {
      for (size_t i = 0; i < rows.n;) {
        const Run<T> run(rows, i);
        visit(run, first + i);
        i += run.count;
      }
    });
  }

  template <class V>
  void Multiply(const Run<T>& run, const V* w, const V* intercept, double* z) const {
    for (size_t r = 0; r < run.count; ++r, z += k_) {
      for (size_t k = 0; k < k_; ++k) {
        z[k] = intercept[k] + run.rows[r].Dot([&, w = w + k](size_t j) { return w[j * k_]; });
      }
    }
  }

  // Column j's means of c·x, c·x² and each slope times x, for one curvature c in each row. The
  // intercept is column d.
  double* sums(size_t j) const { return sums_.data() + j * (k_ + 2); }

  double MaxCurvature(const double* h) const {
    if (k_ == 1) return *h;
    const size_t top = std::max_element(h, h + k_) - h;
    double others = 0;
    for (size_t k = 0; k < k_; ++k) others += k == top ? 0 : h[k];
    return others > 0 ? 2 * others * h[top] / (others + h[top]) : 0;
  }

  void Differentiate() {
    const size_t size = (d_ + 1) * (k_ + 2);
    std::vector<Scratch<double>> parts(team_.size());
    std::vector<Total> values(team_.size()), sizes(team_.size());
    team_.Run([&, k_ = k_](size_t lane) {
      double* const cells = (parts[lane] = Scratch<double>(size)).data();
      std::fill_n(cells, size, 0.0);
      Terms terms(k_);
      ForEachRun(lane, [&](const Run<T>& run, size_t first) {
        double* const z = &margins_[first * k_];
        double* const slopes = plan_.width ? &slopes_[first * k_] : terms.slopes.data();
        double* const h = plan_.width ? &curvatures_[first * k_] : terms.curvatures.data();
        Multiply(run, plan_.w, plan_.intercept, z);
        double size = loss_.Expand(first, run.count, z, plan_.damping, slopes, h);
        values[lane].Add(size);
        for (size_t k = 0; k < run.count * k_; ++k) size += std::abs(slopes[k] * z[k]);
        sizes[lane].Add(size);
        for (size_t r = 0; r < run.count; ++r) {
          const double c = MaxCurvature(h + r * k_), *a = slopes + r * k_;
          const auto add = [&](size_t count) {
            const auto visit = [&, c, a0 = *a](size_t j, double x) {
              double* cell = cells + j * (count + 2);
              cell[0] += c * x, cell[1] += c * x * x, cell[2] += a0 * x;
              for (size_t k = 1; k < count; ++k) cell[2 + k] += a[k] * x;
            };
            run.rows[r].ForEach(1, visit), visit(d_, 1);
          };
          k_ == 1 ? add(1) : add(k_);
        }
      });
    });
    team_.ForEach(size, [&, share = share_](size_t at) {
      for (size_t lane = 1; lane < parts.size(); ++lane) parts[0][at] += parts[lane][at];
      parts[0][at] *= share;
    });
    sums_ = std::move(parts[0]);
    value_ = Sum(values) * share_, rounding_ = 8 * 0x1p-52 * Sum(sizes) * share_;
  }

  bool Movable(size_t j) const { return sums(j)[1] > 0 && (j == d_ || plan_.counts[j] > 0); }

  double Centre(size_t j) const { return plan_.fit_intercept && j < d_ ? *sums(j) / *sums(d_) : 0; }

  // Of the column less its centre, unless that has no digits. Too high a curvature is always safe.
  double Curvature(size_t j) const {
    const double whole = sums(j)[1], centred = whole - Centre(j) * *sums(j);
    return centred > 1e-12 * whole ? centred : whole;
  }

  Unknown Describe(size_t j, size_t k, double centre) const {
    const auto tilt = [&](size_t j) { return plan_.tilt ? plan_.tilt[j * k_ + k] : 0.0; };
    const double slope = sums(j)[2 + k] + tilt(j) - centre * (sums(d_)[2 + k] + tilt(d_));
    if (j == d_) return {plan_.intercept[k], slope, 0, 0, false, tilt(j)};
    const auto& penalty = plan_.penalty;
    const double w = plan_.w[j * k_ + k], l2 = penalty.L2(j);
    return {w, slope + l2 * w, penalty.L1(j, j * k_ + k), l2, penalty.positive, tilt(j)};
  }

  void FindGradientDirection() {
    std::vector<double> centres;
    for (size_t j = 0; j < d_ + plan_.fit_intercept; ++j) {
      for (size_t k = 0; k < k_ && Movable(j); ++k) {
        Unknown x = Describe(j, k, Centre(j));
        x.shift = x.BestShift(Curvature(j) + x.l2);
        if (x.shift == 0 && j < d_) continue;
        unknowns_.push_back(x), places_.push_back(j * k_ + k), centres.push_back(Centre(j));
      }
    }
    UndoCentring([&](size_t u) { return centres[u]; });
  }

  // The intercept's unknowns are those from place d·K on.
  template <class F>
  void UndoCentring(F&& centre) {
    std::vector<double> offsets(k_);
    for (size_t u = 0; u < unknowns_.size(); ++u) {
      offsets[places_[u] % k_] += centre(u) * unknowns_[u].shift;
    }
    for (size_t u = 0; u < unknowns_.size(); ++u) {
      if (places_[u] >= d_ * k_) unknowns_[u].shift -= offsets[places_[u] % k_];
    }
  }

  // In rising order. The support comes first, then columns with no l1, then the greatest excess.
  std::vector<uint32_t> ChooseColumns() const {
    std::vector<std::pair<double, uint32_t>> ranked;
    for (size_t j = 0; j < d_; ++j) {
      if (!Movable(j)) continue;
      double need = -HUGE_VAL;
      for (size_t k = 0; k < k_; ++k) {
        const Unknown x = Describe(j, k, Centre(j));
        const double excess = (plan_.penalty.Pull(x.slope) - x.l1) / std::sqrt(Curvature(j));
        need = std::max(need, x.start != 0 ? HUGE_VAL : x.l1 == 0 ? 1e300 : excess);
      }
      ranked.emplace_back(-need, j);
    }
    const size_t count = std::min(plan_.width, ranked.size());
    std::ranges::nth_element(ranked, ranked.begin() + count);
    std::vector<uint32_t> columns;
    for (size_t k = 0; k < count; ++k) columns.push_back(ranked[k].second);
    std::ranges::sort(columns);
    return columns;
  }

  void FindNewtonDirection() {
    std::vector<uint32_t> columns = ChooseColumns();
    if (plan_.fit_intercept) columns.push_back(d_);
    const auto is_full = [&](uint32_t j) { return j == d_ || 4 * plan_.counts[j] >= plan_.rows; };
    const size_t full = columns.size() - std::ranges::stable_partition(columns, is_full).size();
    GramLayout layout{std::vector(d_, GramLayout::kNoSlot), {}, columns.size(), k_};
    std::vector<double> centres(columns.size());
    for (size_t slot = 0; slot < columns.size(); ++slot) {
      const size_t j = columns[slot];
      if (j < d_) layout.slots[j] = slot;
      if (slot < full) layout.blanks.push_back(j == d_ ? 1 : -(centres[slot] = Centre(j)));
      for (size_t k = 0; k < k_; ++k) {
        unknowns_.push_back(Describe(j, k, centres[slot])), places_.push_back(j * k_ + k);
      }
    }
    const size_t size = unknowns_.size();
    const Scratch<double> hessian = Hessian(layout);
    const double ridge = std::max(1e-6 * plan_.damping, 64 * 0x1p-52);
    for (size_t i = 0; i < size; ++i) {
      // A constant column is left with the rounding of its centre, which must not move it.
      const double squares = sums(columns[i / k_])[1];
      Unknown& x = unknowns_[i];
      double& diagonal = hessian[i * size + i];
      if (diagonal <= 3e-24 * squares && centres[i / k_] != 0) {
        x.slope = x.l2 * x.start;
        for (size_t j = 0; j < size; ++j) hessian[std::max(i, j) * size + std::min(i, j)] = 0;
      }
      // Nor must the rounding of a slope, which follows the size of the uncentred column.
      diagonal = (diagonal + x.l2) * (1 + ridge) + 0x1p-56 * squares + 1e-300;
      for (size_t j = 0; j < i; ++j) hessian[j * size + i] = hessian[i * size + j];
    }
    WithBestInstructions([&] { ActiveSet(hessian.data(), unknowns_, ridge / 2).Minimise(); });
    UndoCentring([&](size_t u) { return centres[u / k_]; });
  }

  Scratch<double> Hessian(const GramLayout& layout) {
    std::vector<std::optional<Gram>> grams(team_.size());
    team_.Run([&](size_t lane) {
      Gram& gram = grams[lane].emplace(layout);
      ForEachRun(lane, [&](const Run<T>& run, size_t first) {
        for (size_t r = 0; r < run.count; ++r) {
          const double* h = &curvatures_[(first + r) * k_];
          if (*h > 0) gram.Add(run.rows[r], h);
        }
      });
      gram.Flush();
    });
    const size_t size = layout.size * k_;
    Scratch<double> hessian(size * size);
    std::fill_n(hessian.data(), size * size, 0.0);
    for (const auto& gram : grams) gram->AddTo(hessian.data(), share_);
    return hessian;
  }

  void ShiftMargins() {
    std::vector<double> direction((d_ + 1) * k_);
    for (size_t u = 0; u < unknowns_.size(); ++u) direction[places_[u]] = unknowns_[u].shift;
    team_.Run([&](size_t lane) {
      ForEachRun(lane, [&](const Run<T>& run, size_t first) {
        Multiply(run, direction.data(), &direction[d_ * k_], &shifts_[first * k_]);
      });
    });
  }

  // Calls visit(lane, first, count, the loss, the Terms) at the margins `length` along the line.
  template <class F>
  void AlongLine(double length, F&& visit) {
    team_.Run([&](size_t lane) {
      Terms terms(k_);
      const auto [begin, end] = Share(n_, lane, team_.size());
      for (size_t first = begin; first < end; first += kRows) {
        const size_t count = std::min(kRows, end - first), at = first * k_;
        for (size_t k = 0; k < count * k_; ++k) {
          terms.z[k] = margins_[at + k] + (length > 0 ? length * shifts_[at + k] : 0);
        }
        const double value = loss_.Expand(first, count, terms.z.data(), plan_.damping,
                                          terms.slopes.data(), terms.curvatures.data());
        visit(lane, first, count, value, terms);
      }
    });
  }

  Trial TryLoss(double length) {
    std::vector<Total> values(team_.size()), slopes(team_.size());
    AlongLine(length,
              [&](size_t lane, size_t first, size_t count, double value, const Terms& terms) {
                values[lane].Add(value);
                slopes[lane].Add(Dot(terms.slopes.data(), &shifts_[first * k_], count * k_));
              });
    return {Sum(values) * share_, Sum(slopes) * share_};
  }

  // The change of the penalty and the tilt from the start, and its slope.
  Trial TryPenalty(double length) const {
    Trial sum{};
    for (const Unknown& x : unknowns_) {
      const double move = length * x.shift, w = x.start + move;
      const double sign = (w > 0) - (w < 0);
      const double growth = sign * x.start > 0 ? sign * move : std::abs(w) - std::abs(x.start);
      sum.value += x.l1 * growth + move * (x.l2 * (x.start + move / 2) + x.tilt);
      sum.slope += (x.l1 * sign + x.l2 * w + x.tilt) * x.shift;
    }
    return sum;
  }

  double SearchLine() {
    constexpr double kSufficient = 0.1;
    constexpr int kMostTrials = 100;
    const double penalty = TryPenalty(1).value, decrement = -(slope_ + penalty);
    *plan_.decrement = std::isfinite(decrement) ? std::abs(decrement) : HUGE_VAL;
    if (!std::isfinite(decrement)) return 0;
    const double allowed = value_ - kSufficient * std::max(decrement, 0.0) + rounding_;
    const bool credible = plan_.width > 0 || decrement > 100 * rounding_;
    if (credible && TryLoss(1).value + penalty <= allowed) return 1;
    double low = 0, high = 1, slope = -HUGE_VAL;
    for (int trial = 0; trial < kMostTrials; ++trial) {
      const bool flattened = plan_.width == 0 || slope >= -decrement / 2;
      if (high - low <= (flattened ? 0.25 : 16 * 0x1p-52) * high) break;
      const double middle = low > 0 ? (low + high) / 2 : high / 4;
      const double there = TryLoss(middle).slope + TryPenalty(middle).slope;
      there <= 0 ? (low = middle, slope = there) : high = middle;
    }
    return low;
  }

  void WriteTable(double length) {
    if (plan_.width == 0 || length == 0) {
      return AlongLine(length, [&](size_t, size_t first, size_t count, double, const Terms& terms) {
        std::copy_n(terms.slopes.data(), count * k_, plan_.table + first * k_);
      });
    }
    team_.Run([&](size_t lane) {
      const auto [begin, end] = Share(n_, lane, team_.size());
      const size_t at = begin * k_;
      loss_.Extrapolate(begin, end - begin, &shifts_[at], &curvatures_[at], &slopes_[at]);
      std::copy_n(&slopes_[at], (end - begin) * k_, plan_.table + at);
    });
  }

  const Source& source_;
  const RowLoss& loss_;
  const ModelPlan<T>& plan_;
  const double share_;
  const size_t n_, d_, k_;
  Team team_;
  const Scratch<double> margins_, shifts_;
  const Scratch<double> slopes_, curvatures_;  // At the start, and only for a Newton step.
  double value_, slope_, rounding_;            // Of the mean loss there.
  Scratch<double> sums_;
  std::vector<Unknown> unknowns_;
  std::vector<size_t> places_;  // Of each unknown in w, or from d·K on in the intercept.
};

}  // namespace sagapp
