// Minimises a quadratic model of the loss plus the penalty, and searches the line to that point.
// Twin of _primitives/plain/model_step.py, which explains it.
#pragma once

#include "data/restriction.h"
#include "model/penalty.h"
#include "newton/active_groups.h"
#include "newton/expansion.h"

namespace sagapp {

// _primitives/records.py explains these.
template <class T>
struct ModelPlan {
  const Peers& peers;
  Penalty<T> penalty;
  bool fit_intercept;
  size_t d, width;
  int32_t max_steps;
  double target, damping, rows, renewal, share;
  const T *steps, *counts, *magnitudes, *u_bar;
  const T *tilt, *priorities;  // Each may be null.
  T *w, *intercept, *table, *length, *decrement, *taken;
};

template <class T>
class ModelSteps {
 public:
  // The source has the plan's columns `origin`, or all if there are none. Newton steps move the
  // source's `columns`.
  template <class Source>
  ModelSteps(const Source& source, std::span<const uint32_t> origin, std::vector<uint32_t> columns,
             const RowLoss& loss, const ModelPlan<T>& plan, size_t threads)
      : plan_(plan),
        origin_(origin),
        columns_(std::move(columns)),
        d_(source.d),
        k_(loss.margins()),
        repeats_(k_ / loss.together()),
        dense_(IsDense(source)),
        damping_(plan.damping),
        loss_(source, loss, plan.width ? columns_.size() + 1 : 0, threads, plan.peers),
        vector_((d_ + 1) * k_) {}

  void Take() {
    for (size_t at = 0; at < vector_.size(); ++at) vector_[at] = Weight(at / k_, at % k_);
    here_ = loss_.Start(vector_.data(), damping_);
    std::ranges::fill(vector_, 0);
    for (int32_t steps = 1;; ++steps) {
      unknowns_.clear(), places_.clear();
      plan_.width ? FindNewtonDirection(steps < plan_.max_steps) : FindGradientDirection();
      const bool sampled = plan_.width && system_->sampled;
      double slope = 0;
      for (size_t u = 0; u < unknowns_.size(); ++u) {
        slope += sums(places_[u] / k_)[2 + places_[u] % k_] * unknowns_[u].shift;
        vector_[places_[u]] = unknowns_[u].shift;
      }
      damping_ = std::max(damping_ / 10, 1e-20);
      Trial end = loss_.Aim(vector_.data(), damping_, plan_.table);
      const double decrement = -(slope + TryPenalty(1).value);
      double length = SearchLine(decrement, end);
      const bool whole = plan_.width && length == 1 && decrement > 100 * here_.rounding;
      const bool unfinished = whole && (sampled || end.misfit > Target(end));
      const bool more = sampled || (unfinished && steps < plan_.max_steps);
      const auto zeroed = [](const Unknown& x) { return x.start != 0 && x.value() == 0; };
      if (whole && (more || std::ranges::none_of(unknowns_, zeroed))) {
        length = Stretch(decrement, unfinished, end);
      }
      if (sampled && !whole) may_sample_ = false, end = loss_.Try(length, damping_);
      for (size_t u = 0; u < unknowns_.size(); ++u) {
        const Unknown& x = unknowns_[u];
        if (length > 0) Weight(places_[u] / k_, places_[u] % k_) = x.Along(length);
        vector_[places_[u]] = 0;
      }
      if (!more) {
        if (plan_.width == 0 || length == 0) loss_.Try(length, damping_, plan_.table);
        *plan_.length = length, *plan_.taken = steps;
        *plan_.decrement = std::isfinite(decrement) ? std::abs(decrement) : HUGE_VAL;
        return;
      }
      if (sampled || length != 1 || !StillServes(decrement, end)) system_.reset();
      here_ = end, loss_.Advance(length, !system_);
    }
  }

 private:
  // The Hessian of a working set, with its factor. Full columns and the intercept come first.
  struct System {
    std::vector<uint32_t> columns;
    std::vector<double> centres;
    std::vector<bool> constant;
    Scratch<double> hessian;
    std::vector<Unknown> part;  // Those of one target.
    std::optional<ActiveSet> solver;
    double ridge = 0;
    bool sampled = false;
    int uses = 0;
  };

  static bool IsDense(const Rows<T>& rows) { return bool(rows.dense); }
  static bool IsDense(const Blocks<T>&) { return false; }

  // For the misfit at the end of the whole step.
  double Target(const Trial& end) const {
    double objective = end.value;
    for (const Unknown& x : unknowns_) {
      objective += std::abs(x.value()) * (x.l1 + x.l2 * std::abs(x.value()) / 2);
    }
    return std::fmin(plan_.target, plan_.share * objective);
  }

  // Whether the steps still needed cost less with the same Hessian. Its error shrinks at about four
  // times the rate of the step that it was made for, while new ones square that rate at each step.
  bool StillServes(double decrement, const Trial& end) const {
    const double rate = 2 * end.misfit / decrement, stale = system_->uses > 1 ? rate : 4 * rate;
    const double left = std::log(end.misfit / Target(end));
    const double fresh = std::ceil(std::log2(1 + left / (-2 * std::log(rate))));
    return plan_.renewal > 0 && stale < 0.1 &&
           std::ceil(left / -std::log(stale)) < fresh * (1 + plan_.renewal);
  }

  // A Hessian from m rows leaves about columns / m of the error. A sample pays while that need be
  // no less than what Newton's method leaves, which is about a fifth of the relative error.
  std::optional<Leverage> SampleOfRows(size_t rows_of_hessian) const {
    constexpr double kWorthwhile = 0.6, kMostLeft = 0.03, kMostRows = 1. / 3;
    double error = 0;
    for (size_t u = 0; u < unknowns_.size(); ++u) {
      const double curvature = Curvature(places_[u] / k_) + unknowns_[u].l2;
      error += curvature * std::pow(unknowns_[u].BestShift(curvature), 2) / 2;
    }
    const double left = std::min(error / here_.value / 5, kMostLeft);
    const double count = system_->columns.size();
    const double share = std::sqrt(rows_of_hessian * count) / left / plan_.rows;
    if (!(plan_.renewal > kWorthwhile && share < kMostRows && error * left > plan_.target))
      return {};
    Leverage leverage{std::vector<double>(d_ + 4), std::vector<double>(d_ + 4)};
    for (const uint32_t j : system_->columns) {
      if (dense_) leverage.centres[j] = Centre(j);
      (j == d_ ? leverage.least : leverage.scales[j]) =
          share / count / (dense_ ? Curvature(j) : sums(j)[1]);
    }
    return leverage;
  }

  const double* sums(size_t j) const { return loss_.sums(j); }

  // The plan's number for a column of the source. The intercept follows the last.
  size_t Origin(size_t j) const { return j == d_ ? plan_.d : origin_.empty() ? j : origin_[j]; }

  T& Weight(size_t j, size_t k) const {
    return j == d_ ? plan_.intercept[k] : plan_.w[Origin(j) * k_ + k];
  }

  bool Movable(size_t j) const { return sums(j)[1] > 0 && (j == d_ || plan_.steps[Origin(j)] > 0); }

  double Centre(size_t j) const { return plan_.fit_intercept && j < d_ ? *sums(j) / *sums(d_) : 0; }

  // Of the column less its centre, unless that has no digits. Too high a curvature is always safe.
  double Curvature(size_t j) const {
    const double whole = sums(j)[1], centred = whole - Centre(j) * *sums(j);
    return centred > 1e-12 * whole ? centred : whole;
  }

  Unknown Describe(size_t j, size_t k, double centre) const {
    const auto tilt = [&](size_t j) { return plan_.tilt ? plan_.tilt[Origin(j) * k_ + k] : 0.0; };
    const double slope = sums(j)[2 + k] + tilt(j) - centre * (sums(d_)[2 + k] + tilt(d_));
    if (j == d_) return {plan_.intercept[k], slope, 0, 0, -HUGE_VAL, HUGE_VAL, tilt(j)};
    const auto& penalty = plan_.penalty;
    const size_t column = Origin(j);
    const double w = Weight(j, k), l2 = penalty.L2(column);
    return {w,      slope + l2 * w,           penalty.L1(column),
            l2,     penalty.Lower(column, k), penalty.Upper(column, k),
            tilt(j)};
  }

  void FindGradientDirection() {
    std::vector<double> centres;
    for (size_t j = 0; j < d_ + plan_.fit_intercept; ++j) {
      for (size_t k = 0; k < k_ && Movable(j); ++k) {
        Unknown x = Describe(j, k, Centre(j));
        x.shift = x.BestShift(Curvature(j) + x.l2);
        if (x.shift == 0 && j < d_ && !plan_.penalty.groups) continue;
        unknowns_.push_back(x), places_.push_back(j * k_ + k), centres.push_back(Centre(j));
      }
    }
    FindGroups();
    std::vector<Group::Parabola> parabolas;
    std::vector<double> values;
    for (const Group& group : groups_) {
      if (group.radius == 0) continue;
      parabolas.clear();
      for (const auto [u, _] : group.members) {
        const Unknown& x = unknowns_[u];
        parabolas.push_back(Group::Shrunk(x, x.start, x.slope, Curvature(places_[u] / k_) + x.l2));
      }
      group.Minimise(unknowns_, parabolas, values);
      for (size_t m = 0; const auto [u, _] : group.members) {
        unknowns_[u].shift = values[m++] - unknowns_[u].start;
      }
    }
    UndoCentring([&](size_t u) { return centres[u]; });
  }

  // Those of the unknowns, if the penalty has any.
  void FindGroups() {
    const Penalty<T>& penalty = plan_.penalty;
    if (!penalty.groups) return;
    const auto scale = [&](size_t j) -> double { return penalty.scales ? penalty.scales[j] : 1; };
    const auto label = [&](size_t j) {
      if (uint32_t(penalty.groups[j]) >= plan_.d) CorruptIndex();
      return size_t(penalty.groups[j]);
    };
    std::vector<int32_t> numbers(plan_.d, -1);
    std::vector<bool> inside(plan_.d + 1);
    groups_.clear();
    for (size_t u = 0; u < unknowns_.size(); ++u) {
      const size_t j = Origin(places_[u] / k_);
      inside[j] = true;
      if (j == plan_.d || !(scale(j) * penalty.radii[label(j)] > 0)) {
        groups_.push_back({0, 0, {{u, 0}}});
        continue;
      }
      int32_t& number = numbers[label(j)];
      if (number < 0) number = groups_.size(), groups_.push_back({penalty.radii[label(j)], 0, {}});
      groups_[number].members.push_back({u, scale(j)});
    }
    for (size_t at = 0; at < plan_.d * k_; ++at) {
      if (plan_.w[at] == 0 || inside[at / k_]) continue;
      const int32_t number = numbers[label(at / k_)];
      if (number >= 0) groups_[number].outside += std::pow(scale(at / k_) * plan_.w[at], 2);
    }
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

  // Returns the blanks of its full columns: see GramLayout.
  std::vector<double> LayOutSystem() {
    std::vector<uint32_t>& columns = system_.emplace().columns = columns_;
    std::erase_if(columns, [&](uint32_t j) { return !Movable(j); });
    if (plan_.fit_intercept) columns.push_back(d_);
    const auto is_full = [&](uint32_t j) {
      return j == d_ || 4 * plan_.counts[Origin(j)] >= plan_.rows;
    };
    std::vector<double> blanks(std::stable_partition(columns.begin(), columns.end(), is_full) -
                               columns.begin());
    system_->centres.resize(columns.size());
    for (size_t slot = 0; slot < blanks.size(); ++slot) {
      blanks[slot] = columns[slot] == d_ ? 1 : -(system_->centres[slot] = Centre(columns[slot]));
    }
    return blanks;
  }

  void FillSystem(std::span<const double> blanks, bool more_may_follow) {
    System& system = *system_;
    const size_t size = unknowns_.size() / repeats_;
    const auto sample = may_sample_ && more_may_follow ? SampleOfRows(size) : std::nullopt;
    const bool reused = more_may_follow && plan_.renewal > 0 && !sample;
    system.hessian = loss_.Hessian(system.columns, blanks, sample ? &*sample : nullptr, reused);
    system.sampled = sample.has_value(), system.ridge = std::max(1e-6 * damping_, 64 * 0x1p-52);
    system.constant.resize(size), system.part.resize(size);
    double* const hessian = system.hessian.data();
    for (size_t i = 0; i < size; ++i) {
      // A constant column is left with the rounding of its centre, which must not move it.
      const size_t slot = i * repeats_ / k_;
      const double squares = sums(system.columns[slot])[1];
      double& diagonal = hessian[i * size + i];
      system.constant[i] = diagonal <= 3e-24 * squares && system.centres[slot] != 0;
      for (size_t j = 0; system.constant[i] && j < size; ++j) {
        hessian[std::max(i, j) * size + std::min(i, j)] = 0;
      }
      // Nor must the rounding of a slope, which follows the size of the uncentred column.
      diagonal += unknowns_[i * repeats_].l2;
      diagonal = diagonal * (1 + system.ridge) + 0x1p-56 * squares + 1e-300;
    }
    Mirror(hessian, size);
    if (!plan_.penalty.groups) system.solver.emplace(hessian, system.part, system.ridge / 2);
  }

  void FindNewtonDirection(bool more_may_follow) {
    const std::vector<double> blanks = system_ ? std::vector<double>() : LayOutSystem();
    System& system = *system_;
    for (size_t slot = 0; slot < system.columns.size(); ++slot) {
      for (size_t k = 0, j = system.columns[slot]; k < k_; ++k) {
        unknowns_.push_back(Describe(j, k, system.centres[slot])), places_.push_back(j * k_ + k);
      }
    }
    if (system.uses++ == 0) FillSystem(blanks, more_may_follow);
    for (size_t u = 0; u < unknowns_.size(); ++u) {
      if (system.constant[u / repeats_]) unknowns_[u].slope = unknowns_[u].l2 * unknowns_[u].start;
    }
    FindGroups();
    WithWidestVectors([&](auto) {
      if (!system.solver) {
        const double* hessian = system.hessian.data();
        return ActiveGroups(hessian, repeats_, unknowns_, groups_, system.ridge / 2).Minimise();
      }
      for (size_t k = 0, size = system.part.size(); k < repeats_; ++k) {
        for (size_t i = 0; i < size; ++i) system.part[i] = unknowns_[i * repeats_ + k];
        system.solver->Minimise();
        for (size_t i = 0; i < size; ++i) unknowns_[i * repeats_ + k] = system.part[i];
      }
    });
    UndoCentring([&](size_t u) { return system.centres[u / k_]; });
  }

  // The change of the penalty and the tilt from the start, and its slope.
  Trial TryPenalty(double length) const {
    Trial sum{};
    for (const Unknown& x : unknowns_) {
      const double move = length * x.shift, w = x.start + move;
      const double sign = (w > 0) - (w < 0);
      sum.value += x.Growth(x.start, move) + move * (x.l2 * (x.start + move / 2) + x.tilt);
      sum.slope += (x.l1 * sign + x.l2 * w + x.tilt) * x.shift;
    }
    for (const Group& group : groups_) {
      const auto [change, slope] =
          group.Change([&](size_t u) { return unknowns_[u].start; },
                       [&](size_t u) { return length * unknowns_[u].shift; });
      sum.value += change, sum.slope += slope / length;
    }
    return sum;
  }

  double SearchLine(double decrement, Trial end) {
    constexpr double kSufficient = 0.1;
    constexpr int kMostTrials = 100;
    if (!std::isfinite(decrement)) return 0;
    const double allowed = here_.value - kSufficient * std::max(decrement, 0.0) + here_.rounding;
    const bool credible = plan_.width > 0 || decrement > 100 * here_.rounding;
    if (credible && end.value + TryPenalty(1).value <= allowed) return 1;
    double low = 0, high = 1, slope = -HUGE_VAL;
    for (int trial = 0; trial < kMostTrials; ++trial) {
      const bool flattened = plan_.width == 0 || slope >= -decrement / 2;
      if (high - low <= (flattened ? 0.25 : 16 * 0x1p-52) * high) break;
      const double middle = low > 0 ? (low + high) / 2 : high / 4;
      const double there = loss_.Try(middle, damping_).slope + TryPenalty(middle).slope;
      there <= 0 ? (low = middle, slope = there) : high = middle;
    }
    return low;
  }

  // Goes beyond the whole step if the slope there is still steep, and updates `end`.
  double Stretch(double decrement, bool unfinished, Trial& end) {
    constexpr double kSteep = 0.1, kUndamped = 1e-10, kLongest = 1e4;
    const Trial penalty = TryPenalty(1);
    const double left = -(end.slope + penalty.slope) / decrement;
    const bool valley = left > 0.75 && damping_ < kUndamped;
    if (!(valley || (unfinished && left > kSteep)) || plan_.penalty.lower) return 1;
    const double length =
        valley ? 1 / std::max(1 - left, 1 / kLongest) : std::min(1 + 2 * left, 2.0);
    const Trial further = loss_.Try(length, damping_);
    if (further.value + TryPenalty(length).value < end.value + penalty.value) {
      return end = further, length;
    }
    return loss_.Try(1, damping_), 1;
  }

  const ModelPlan<T>& plan_;
  const std::span<const uint32_t> origin_;
  const std::vector<uint32_t> columns_;
  const size_t d_, k_, repeats_;  // So many unknowns in turn share a row of the Hessian.
  const bool dense_;
  double damping_;
  bool may_sample_ = true;
  std::optional<System> system_;
  Expansion<T> loss_;
  Trial here_;
  std::vector<double> vector_;  // The start, and later the direction.
  std::vector<Unknown> unknowns_;
  std::vector<Group> groups_;
  std::vector<size_t> places_;  // Of each unknown in that vector.
};

// In rising order. The support comes first, then columns with no l1, then the greatest excess.
template <class T>
std::vector<uint32_t> ChooseColumns(const ModelPlan<T>& plan, size_t d, size_t margins) {
  std::vector<std::pair<double, uint32_t>> ranked;
  const auto keep_best = [&] {
    const size_t count = std::min(plan.width, ranked.size());
    if (count) std::ranges::nth_element(ranked, ranked.begin() + count - 1);
    ranked.resize(count);
  };
  double worst = HUGE_VAL;
  for (size_t j = 0; j < d; ++j) {
    if (!(plan.steps[j] > 0)) continue;
    double need = -1e300, excess = -1e150;
    for (size_t k = 0, at = j * margins; k < margins; ++k, ++at) {
      excess = std::max(excess, plan.penalty.Excess(j, k, plan.u_bar[at]));
      need = std::max(need, plan.w[at] != 0 ? HUGE_VAL : plan.penalty.L1(j) == 0 ? 1e300 : need);
    }
    const double size = double{plan.magnitudes[j]} * plan.magnitudes[j] * plan.counts[j];
    need = std::max(need, std::min(excess * std::abs(excess) / size, 1e299));
    if (plan.priorities) need = plan.priorities[j];
    if (!(-need < worst)) continue;
    ranked.emplace_back(-need, j);
    if (ranked.size() == 2 * plan.width + 256) keep_best(), worst = ranked.back().first;
  }
  keep_best();
  std::vector<uint32_t> columns;
  for (const auto& each : ranked) columns.push_back(each.second);
  std::ranges::sort(columns);
  return columns;
}

// Whether a copy of these columns pays, and has all the weights that are not zero.
template <class T>
bool WorthRestricting(const Rows<T>& rows, std::span<const uint32_t> columns,
                      const ModelPlan<T>& plan, size_t margins) {
  constexpr double kMostEntries = 1 << 26;
  const auto held = [&](size_t first, size_t count) {
    const T* w = plan.w + first * margins;
    return std::count_if(w, w + count * margins, [](T x) { return x != 0; });
  };
  const double n = plan.peers.Mean(rows.n), all_entries = plan.peers.Mean(rows.num_entries);
  double entries = 0;
  ptrdiff_t inside = 0;
  for (const uint32_t j : columns) {
    entries += rows.dense ? n : double{plan.counts[j]} / plan.peers.count, inside += held(j, 1);
  }
  const bool pays =
      2 * entries < all_entries || (!rows.dense && rows.d > 8 * columns.size() + 4096);
  return pays && !columns.empty() && entries < kMostEntries && inside == held(0, rows.d);
}

template <class Source, class T>
void TakeModelSteps(const Source& source, const RowLoss& loss, const ModelPlan<T>& plan,
                    size_t threads) {
  std::vector<uint32_t> columns;
  if (plan.width) columns = ChooseColumns(plan, source.width(), loss.margins());
  if constexpr (std::is_same_v<Source, Rows<T>>) {
    if (WorthRestricting(source, columns, plan, loss.margins())) {
      const Restriction<T> part(source, columns, threads);
      std::vector<uint32_t> all(columns.size());
      std::iota(all.begin(), all.end(), 0);
      return ModelSteps<T>(part.rows(), columns, all, loss, plan, threads).Take();
    }
  }
  ModelSteps<T>(source, {}, columns, loss, plan, threads).Take();
}

}  // namespace sagapp
