// The weights that are free to move, and how they minimise the rows' model plus the penalty:
// exactly within the block, by coordinate descent outside it, and with Anderson's extrapolation of
// the two.
#pragma once

#include <ranges>

#include "path/anderson.h"
#include "path/block.h"
#include "path/resting.h"

namespace sagapp {

struct Strengths {
  double l1, l2;
};

// Costs are in about nanoseconds. Nothing depends on the clock.
template <class T>
class WorkingWeights {
 public:
  WorkingWeights(const Rows<T>& source, const ColumnCopy<T>& columns, RowModel& rows)
      : source_(source), columns_(columns), rows_(rows), resting_(columns, rows) {}

  std::vector<Weight> all;  // By margin.
  Strengths strengths{};
  double spent = 0;

  const CopiedColumn<T>& column(const Weight& w) const { return columns_[w.column]; }
  double L1(const Weight& w) const { return strengths.l1 * column(w).l1; }
  double L2(const Weight& w) const { return strengths.l2 * column(w).l2; }

  // The size of the slope, unless a bound keeps the weight from following it at zero.
  double Pull(const Weight& w) const { return column(w).Pull(w.slope); }

  double Penalty() const {
    double sum = 0;
    for (const Weight& w : all) sum += std::abs(w.value) * (L1(w) + L2(w) * std::abs(w.value) / 2);
    return sum;
  }

  // They must be added margin by margin.
  void Add(uint32_t margin, uint32_t j, double value) {
    resting_.Remove(j, margin), all.push_back({margin, j, 0, value, value, value});
  }

  // Takes in all whose slope by the table is near l1 or beyond it.
  void Wake() {
    const size_t before = all.size();
    spent += resting_.Wake(kAdmission * strengths.l1, all);
    const auto place = [](const Weight& w) { return std::pair(w.margin, w.column); };
    std::ranges::inplace_merge(all, all.begin() + before, {}, place);
  }

  void RestIdle() {
    std::erase_if(all, [&](const Weight& w) {
      const bool idle = w.value == 0 && w.earlier == 0 && Pull(w) < kIdle * L1(w);
      if (idle) resting_.Add(w.column, w.margin);
      return idle;
    });
  }

  void FindSlopes() { spent += sagapp::FindSlopes(columns_, rows_, all); }

  // Sets the trial's margins.
  void Multiply() {
    rows_.Clear();
    const auto counts = [](const Weight& w) { return w.value != 0; };
    columns_.ForEachPart(
        all | std::views::filter(counts), [&](const Weight& w, const auto& part, size_t first) {
          part.AddTo(rows_.trial + w.margin * rows_.n + first, w.value), spent += part.cost();
        });
  }

  // Of reading their columns once, and the rows' arrays.
  double PassCost() const {
    double cost = 0.5 * rows_.n * rows_.k;
    for (const Weight& w : all) cost += column(w).cost();
    return cost;
  }

  // What a new block would cost, and whether it would leave nothing to coordinate descent.
  struct Choice {
    std::vector<uint32_t> members;
    double cost;
    bool whole;
  };

  // The columns in use and some that may soon be, or else as many of the first as repay their cost.
  // The fullest then come first, since they are what slows coordinate descent.
  Choice ChooseBlock() const {
    std::vector<uint32_t> used;
    for (const Weight& w : all) used.push_back(w.column);
    if (rows_.k > 1)
      std::ranges::sort(used), used.erase(std::ranges::unique(used).begin(), used.end());
    const double pass = PassCost();
    BlockCost<T> cost(source_, rows_.k);
    for (const uint32_t j : used) cost.Add(columns_[j]);
    std::vector<uint32_t> members, wanted;
    const bool whole = cost.fits() && cost.ToBuild() <= kPassesForAll * pass;
    const double slight = columns_.size() <= kFew ? kSlight : 0;
    double most = 2 * cost.ToBuild() + kPassesForSpare * pass + slight;
    double most_to_solve = 2 * cost.ToSolve() + pass / 2 + slight / 40;
    if (whole) {
      const auto is_near = [&](uint32_t j) {
        return columns_.size() <= kFew || resting_.Nearness(j) > kNear;
      };
      for (uint32_t j = 0; j < columns_.size(); ++j) {
        if (is_near(j) && !std::ranges::binary_search(used, j)) wanted.push_back(j);
      }
      std::ranges::stable_sort(wanted, std::greater{},
                               [&](uint32_t j) { return resting_.Nearness(j); });
      members = std::move(used);
    } else {
      std::ranges::stable_sort(wanted = std::move(used), std::greater{}, [&](uint32_t j) {
        return std::pair(columns_[j].free(), columns_[j].entries.size);
      });
      cost = {source_, rows_.k}, most = kPassesForSome * pass, most_to_solve = pass / 2;
    }
    for (const uint32_t j : wanted) {
      BlockCost<T> more = cost;
      more.Add(columns_[j]);
      const bool pays = more.ToBuild() <= most && more.ToSolve() <= most_to_solve;
      if (!more.fits() || !(pays || columns_[j].free())) break;
      members.push_back(j), cost = more;
    }
    std::ranges::sort(members);
    return {members, cost.ToBuild(), whole};
  }

  // For the model's present curvatures.
  void Rebuild(const Choice& choice) {
    block_.reset(), block_.emplace(source_, columns_, choice.members, rows_);
    for (Weight& w : all) w.curvature = -1;
    spent += choice.cost;
  }

  // Starts from the base, with the table equal to its slopes, and ends with the trial's margins and
  // table set. After each step it asks enough(error, the step's gain, the whole gain), where the
  // error is about the penalty's part of the gap. Returns the whole gain.
  double Minimise(auto&& enough) {
    const size_t size = all.size();
    const double penalty = Penalty();
    const auto predict = [&] {
      return Multiply(), spent += 0.5 * rows_.n * rows_.k, rows_.Predict() + Penalty() - penalty;
    };
    if (std::ranges::all_of(all, [&](const Weight& w) { return block_->Find(w.column, 0); })) {
      SolveBlock();
      const double gain = -predict();
      return enough(0, 0, gain), gain;
    }
    Anderson anderson(size);
    std::vector<double> plain(size), mixed(size), change(size);
    for (double level = 0;;) {
      for (size_t u = 0; u < size; ++u) change[u] = all[u].value;
      const double error = Descend(Penalty());
      SolveBlock();
      double gain = 0;
      for (size_t u = 0; u < size; ++u) {
        mixed[u] = plain[u] = all[u].value;
        change[u] = (plain[u] - change[u]) * std::sqrt(all[u].curvature + L2(all[u]));
        gain += change[u] * change[u] / 2;
      }
      if (enough(error, gain, gain - level)) return -predict();
      spent += 12.0 * size;
      if (anderson.Mix(mixed.data(), change.data())) {
        for (size_t u = 0; u < size; ++u) {
          const bool kept = L1(all[u]) == 0 || mixed[u] * plain[u] > 0;
          all[u].value = kept ? column(all[u]).Bounded(mixed[u]) : 0;
        }
        if (const double now = predict(); now < level) {
          level = now;
          continue;
        }
        for (size_t u = 0; u < size; ++u) all[u].value = plain[u];
        anderson.Clear();
      }
      level = predict();
    }
  }

 private:
  // Shares of l1: a slope that wakes a weight, one that lets it rest, and one that earns its column
  // a spare place in the block. Among so few columns, any may have such a place.
  static constexpr double kAdmission = 0.95, kIdle = 0.8, kNear = 0.5, kFew = 512;
  // What a block may cost, in passes, if it has all the columns in use, if it has only some, and
  // for its spare ones. A factor of five in any of them changes a search's time little.
  static constexpr double kPassesForAll = 200, kPassesForSome = 40, kPassesForSpare = 10;
  static constexpr double kSlight = 2e5;  // A small problem gets all its columns, and exact steps.

  // A zero whose slope is l1 to within rounding stays zero, as all must at l1_max.
  Unknown Describe(const Weight& w) const {
    constexpr double kTie = std::max(0x1p-40, 32.0 * std::numeric_limits<T>::epsilon());
    const bool tied = w.value == 0 && std::abs(std::abs(w.slope) - L1(w)) <= kTie * L1(w);
    const double l1 = L1(w) * (tied ? 1 + 2 * kTie : 1);
    return {w.value, w.slope + L2(w) * w.value, l1, L2(w), column(w).lower, column(w).upper, 0};
  }

  // It leaves the table as it was.
  void SolveBlock() {
    block_->Clear();
    auto members =
        all | std::views::filter([&](const Weight& w) { return block_->Find(w.column, 0); });
    spent += sagapp::FindSlopes(columns_, rows_, members);
    double size = 0;
    for (const Weight& w : members) *block_->Find(w.column, w.margin) = Describe(w), ++size;
    block_->Minimise(strengths.l2), spent += 0.3 * size * size;
    for (Weight& w : members) {
      const Unknown* const x = block_->Find(w.column, w.margin);
      w.value = x->value(), w.curvature = block_->Curvature(x);
    }
  }

  // One visit to each weight outside the block. Returns the error that it found.
  double Descend(double penalty) {
    double worst = 0, squares = 0;
    for (auto begin = all.begin(), end = begin; begin != all.end(); begin = end) {
      const size_t margin = begin->margin;
      end = std::find_if(begin, all.end(), [=](const Weight& w) { return w.margin != margin; });
      const auto outside = [&](const Weight& w) { return !block_->Find(w.column, 0); };
      if (std::none_of(begin, end, outside)) continue;
      double* const table = rows_.table + margin * rows_.n;
      const double* const h = rows_.own_curvatures + margin * rows_.n;
      spent += 0.2 * rows_.n * (rows_.k - 1);
      rows_.MoveMargin(margin, [&] {
        for (Weight& w : std::span(begin, end)) {
          if (!outside(w)) continue;
          if (w.curvature < 0) w.curvature = column(w).Squares(h) / rows_.n;
          w.slope = column(w).Dot(table) / rows_.n, spent += column(w).cost();
          const double curvature = w.curvature + L2(w) + 1e-300;
          const double shift = Describe(w).BestShift(curvature),
                       error = std::abs(shift) * curvature;
          if (shift == 0) continue;
          w.value += shift, spent += 2 * column(w).cost();
          column(w).ForEach(shift, [=](size_t i, double x) { table[i] += h[i] * x; });
          worst = std::max(worst, error / L1(w)), squares += error * error / (2 * L2(w));
        }
      });
    }
    return std::fmin(worst * penalty, squares);
  }

  const Rows<T>& source_;
  const ColumnCopy<T>& columns_;
  RowModel& rows_;
  Resting<T> resting_;
  std::optional<Block<T>> block_;
};

}  // namespace sagapp
