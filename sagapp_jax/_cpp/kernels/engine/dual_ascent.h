// Coordinate ascent on the dual of a problem with only l2, whose weights are -u_bar / l2. A step
// is the sweeps' implicit one, but a column needs only its weight, and a sweep nothing for each
// column. _methods/dual_ascent.py says when that pays. A few long dense rows are read only
// through their products with each other.
#pragma once

#include "data/working_set.h"
#include "engine/row_products.h"
#include "runtime/sampling.h"

namespace sagapp {

// _primitives/records.py explains these.
template <class T>
struct AscentPlan {
  const T *steps, *counts, *u_bar;
  double intercept_step, kept, target, share;
  Key key;
  int32_t first_sweep, max_sweeps, patience;
  T *w, *intercept, *table;
  int32_t *sweeps, *stalled;
};

template <class Loss, class T>
class DualAscent {
  using Margins = typename Loss::Margins;
  using Unit = typename Margins::Unit;
  using Header = WorkingRow<T, uint32_t>;

 public:
  DualAscent(const Rows<T>& rows, const Samples<T>& samples, const AscentPlan<T>& plan,
             size_t threads)
      : plan_(plan),
        loss_(samples.options),
        margins_(loss_.margins),
        n_(samples.Extent(rows.n)),
        d_(rows.width()),
        height_(rows.n + rows.padding),
        working_(margins_, n_, 0, 0),
        w_(d_ * units()),
        bias_(margins_),
        total_(margins_),
        change_(margins_),
        gains_(n_) {
    Selection all(0, 0, plan.steps, plan.counts, 1);
    all.width = d_, all.in_place = true, all.whole_rows = bool(rows.dense);
    working_.centres = rows.dense.centres;
    for (size_t at = 0; at < n_ * margins_.count; ++at) plan.table[at] *= plan.kept;
    Packer<T, uint32_t>(all, rows.d, plan.steps, plan.intercept_step)
        .Pack(rows.Slice({0, n_}), samples, plan.table, nullptr, working_, {});
    bool alike = true;
    for (size_t j = 0; j < d_; ++j) {
      Load(margins_, plan.u_bar + j * margins_.count, w(j), -plan.kept * height_ * plan.steps[j]);
      if (!(plan.counts[j] > 0)) continue;
      alike &= step_ < 0 || step_ == plan.steps[j], step_ = plan.steps[j];
    }
    if (!alike) step_ = -1;
    for (size_t i = 0; i < n_; ++i) {
      for (size_t v = 0; v < units(); ++v) total_[v] += row(i).weight * slopes(i)[v];
    }
    Load(margins_, plan.intercept, bias_);
    if (!rows.dense || n_ > std::min(kFewRows, d_)) return;
    products_ = RowProducts(rows.Slice({0, n_}), plan.steps, threads);
    FollowTable(z_ = Units<Margins>(n_ * units()), n_, [&](size_t i) { MoveMargins(i, change_); });
  }

  void Take() {
    double mark = HUGE_VAL;  // The gap when it last fell by a factor of e.
    int32_t done = 0, marked = 0;
    for (bool open = true; open && done < plan_.max_sweeps && done - marked < plan_.patience;) {
      const double work =
          Order(plan_.first_sweep + done++, [&](size_t i) { return row(i).weight > 0; });
      const auto [objective, gap] = Sweep();
      if (gap < mark / std::numbers::e) mark = gap, marked = done;
      open = !(gap <= std::min(plan_.target, plan_.share * objective));
      if (open && done + 1 < plan_.max_sweeps) done += Revisit(plan_.first_sweep + done, work);
    }
    *plan_.sweeps = done, *plan_.stalled = done - marked >= plan_.patience;
    if (!products_.empty()) FollowTable(w_, d_, [&](size_t i) { MoveWeights(row(i), change_); });
    for (size_t j = 0; j < d_; ++j) Store(margins_, w(j), plan_.w + j * margins_.count);
    for (size_t i = 0; i < n_; ++i) {
      Store(margins_, slopes(i), plan_.table + i * margins_.count, row(i).weight);
    }
    Store(margins_, bias_, plan_.intercept);
  }

 private:
  static constexpr size_t kBatch = 64, kAhead = 4, kRowWork = 16;
  static constexpr size_t kFewRows = 1024;  // Their products cost about ten sweeps.
  static constexpr double kFew = 0.3;       // Of the work.
  static constexpr double kMemory = 0.2;    // One visit may gain nothing by chance.

  size_t units() const { return margins_.units(); }
  Unit* w(size_t j) const { return w_.data() + j * units(); }
  const Header& row(size_t i) const { return working_.headers()[i]; }
  double Work(size_t i) const { return row(i).size + kRowWork; }
  Unit* slopes(size_t i) const { return working_.slopes(working_.headers(), i); }

  void AddMargins(const Header& row, Unit* z) const {
    const double* const centres = working_.centres;
    if (!centres) return AddProducts(margins_, row.entries(), [&](size_t j) { return w(j); }, z);
    if constexpr (kIsOne<Margins>) {
      double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
      for (size_t j = 0; j < d_; ++j) sum += (row.values[j] - centres[j]) * *w(j);
      *z += sum;
    } else {
      for (size_t j = 0; j < d_; ++j) {
        for (size_t v = 0; v < units(); ++v) z[v] += (row.values[j] - centres[j]) * w(j)[v];
      }
    }
  }

  void MoveWeights(const Header& row, const Unit* change) const {
    const auto move = [&](auto step) {
      const auto visit = [&, w = w_.data(), first = *change, size = units()](size_t j, double x) {
        w[j * size] -= x * (step(j) * first);
        for (size_t v = 1; !kIsOne<Margins> && v < size; ++v) {
          w[j * size + v] -= x * (step(j) * change[v]);
        }
      };
      const double* const centres = working_.centres;
      if (!centres) return ForEachEntry(margins_, row.entries(), visit);
      const T* const values = row.values;
#pragma omp simd
      for (size_t j = 0; j < d_; ++j) visit(j, values[j] - centres[j]);
    };
    if (step_ >= 0) return move([step = step_](size_t) { return step; });
    move([steps = plan_.steps](size_t j) { return double{steps[j]}; });
  }

  void MoveMargins(size_t i, const Unit* change) const {
    const double* const products = &products_[i * n_];
    Unit* const z = z_.data();
    for (size_t other = 0; other < n_; ++other) {
      for (size_t v = 0; v < units(); ++v) z[other * units() + v] -= products[other] * change[v];
    }
  }

  // Clears so many weights or margins, and has move(row) follow each row's entries in `change_`.
  void FollowTable(const Units<Margins>& moved, size_t count, auto&& move) {
    for (size_t at = 0; at < count * units(); ++at) moved.data()[at] = Unit{};
    for (size_t i = 0; i < n_; ++i) {
      for (size_t v = 0; v < units(); ++v) change_[v] = row(i).weight * slopes(i)[v];
      move(i);
    }
  }

  // Sets z to the row's margins before the step. Returns about twice what the step gained.
  double Step(size_t i, Unit* z, double& penalties) {
    const Header& own = row(i);
    Unit *const a = slopes(i), *const change = change_;
    const bool direct = products_.empty();
    for (size_t v = 0; v < units(); ++v) z[v] = direct ? Unit{} : z_.data()[i * units() + v];
    if (direct) AddMargins(own, z);
    for (size_t v = 0; v < units(); ++v) {
      penalties -= own.weight * SumOf(a[v] * z[v]) / 2, z[v] += bias_[v];
    }
    if constexpr (kIsOne<Margins>)
      *z += own.offset;
    else
      AddOffsets(margins_, own.offsets, Numbers(z));
    for (size_t v = 0; v < units(); ++v) change[v] = z[v];
    loss_.ImplicitSlopes(own.label, a, own.step, change);
    double moved = 0;
    for (size_t v = 0; v < units(); ++v) {
      const Unit slope = change[v];
      change[v] = own.weight * (slope - a[v]), a[v] = slope, moved += SumOf(change[v] * change[v]);
      // The intercept is the multiplier that keeps the table's sum at zero.
      bias_[v] -= plan_.intercept_step * (change[v] + total_[v] * (1.0 / n_));
      total_[v] += change[v];
    }
    if (moved != 0) direct ? MoveWeights(own, change) : MoveMargins(i, change);
    return moved * own.step / own.weight;
  }

  // Visits the rows of `order_`, and notes their gains. Returns the objective and the duality gap,
  // with each row's terms as it was visited.
  std::pair<double, double> Sweep() {
    PerMargin<Margins, kBatch> margins(margins_), old(margins_);
    double losses = 0, conjugates = 0, products = 0, penalties = 0;
    for (size_t first = 0, size = order_.size(); first < size; first += kBatch) {
      const size_t count = std::min(kBatch, size - first);
      double labels[kBatch], weights[kBatch];
      for (size_t r = 0, t = first; r < count; ++r, ++t) {
        if (t + 2 * kAhead < size) PrefetchFar(&row(order_[t + 2 * kAhead]));
        if (t + kAhead < size && !working_.centres) {
          row(order_[t + kAhead]).entries().PrefetchEntries();
        }
        const size_t i = order_[t];
        Unit *const z = margins + r * units(), *const a = old + r * units();
        for (size_t v = 0; v < units(); ++v) a[v] = slopes(i)[v];
        labels[r] = row(i).label, weights[r] = row(i).weight,
        gains_[i] = std::max(kMemory * gains_[i], Step(i, z, penalties));
        for (size_t v = 0; v < units(); ++v) products += weights[r] * SumOf(a[v] * z[v]);
      }
      losses += loss_.DifferentiateRows(count, labels, weights, margins);
      conjugates += loss_.SumConjugates(count, labels, weights, old);
    }
    double gap = losses + conjugates - products;
    // About what it will cost to bring the table's sum to zero.
    for (size_t v = 0; v < units(); ++v) gap += plan_.intercept_step * SumOf(total_[v] * total_[v]);
    return {(losses + penalties) / height_, gap / height_};
  }

  // Shuffles the rows for which wanted(row) holds into `order_`, and returns the work on them.
  double Order(uint64_t number, auto&& wanted) {
    const Shuffle shuffle(plan_.key, number, n_);
    double work = 0;
    order_.clear();
    for (size_t position = 0; position < shuffle.span(); ++position) {
      const size_t i = shuffle(position);
      if (i < n_ && wanted(i)) order_.push_back(i), work += Work(i);
    }
    return work;
  }

  // Long or nearly equal rows settle far later than the rest. So while the rows that gain more than
  // their share are few, they get further visits, for up to a sweep's work. Returns that in sweeps.
  int Revisit(uint64_t number, double sweep_work) {
    double spent = 0;
    for (uint64_t turn = 1; spent < sweep_work; ++turn) {
      const double usual = std::accumulate(gains_.begin(), gains_.end(), 0.0) / sweep_work;
      const double work =
          Order(number + (turn << 32), [&](size_t i) { return gains_[i] > usual * Work(i); });
      if (!(work > 0 && work < kFew * sweep_work)) break;
      Sweep(), spent += work + kRowWork / 4 * n_;
    }
    return 2 * spent > sweep_work;
  }

  const AscentPlan<T>& plan_;
  Loss loss_;
  const Margins margins_;
  const size_t n_, d_, height_;
  WorkingRows<T, uint32_t, Margins> working_;
  const Units<Margins> w_;
  std::vector<double> products_;  // If there are any, steps move the margins `z_` and not `w_`.
  Units<Margins> z_;
  PerMargin<Margins> bias_, total_, change_;  // The second is the table's sum.
  std::vector<uint32_t> order_;
  std::vector<double> gains_;
  double step_ = -1;  // That of every column with entries, if they are alike.
};

}  // namespace sagapp
