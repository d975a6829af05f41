// Sweeps over the working set, on one lane or several. Twin of _primitives/plain/sweeps.py.
//
// Each lane steps through its own rows with its own copy of the coordinates, and the copies are
// merged at fixed points, so the result does not depend on timing. A lane counts each change in the
// table once for every lane, as if the others saw the same: otherwise each would correct the whole
// error in u_bar, and together they would overshoot.
#pragma once

#include <cmath>
#include <numeric>

#include "sweep_steps.h"

namespace sagapp {

template <class T>
struct SweepPlan {
  const T *steps, *counts, *u_bar;
  double intercept_step, table_mean, l1, l2, target, gain, balance;
  Key key;
  uint64_t first_sweep;
  int32_t max_sweeps;
  T *w, *intercept, *table, *scale, *stiffness, *residual;
  int32_t* sweeps_done;
};

// The lanes' copies of the coordinates. The intercept is the last slot.
class Replicas {
 public:
  template <class T>
  Replicas(Team& team, const Rows<T>& rows, const Selection& chosen, const SweepPlan<T>& plan)
      : team_(team),
        slots_((chosen.in_place ? rows.d : chosen.columns.size()) + 1),
        n_(rows.n),
        l2_(plan.l2),
        shared_(slots_) {
    for (size_t lane = 0; lane < team.size(); ++lane) copies_.emplace_back(slots_);
    ForSlots([&](size_t, size_t slot) {
      if (slot + 1 == slots_) {
        shared_[slot] = {*plan.intercept, plan.table_mean, *plan.intercept, plan.intercept_step, n_};
      } else {
        const size_t j = chosen.in_place ? slot : chosen.columns[slot];
        shared_[slot] = {plan.w[j], plan.u_bar[j], plan.w[j], plan.steps[j], plan.counts[j]};
      }
    });
  }

  size_t slots() const { return slots_; }
  Coordinate* copy(size_t lane) const { return copies_[lane].data(); }
  double w(size_t slot) const { return shared_[slot].w; }

  // Starts a sweep, with the steps multiplied by `scale`.
  void Start(double scale) {
    ForSlots([&](size_t, size_t slot) {
      Shared& s = shared_[slot];
      const double count = std::max(s.count, 1.0), step = scale * s.step;
      const double share = step / (count + (slot + 1 < slots_ ? step * n_ * l2_ : 0));
      s.w_at_start = s.w;
      for (auto& copy : copies_) copy[slot] = {s.w, s.u_bar, share * (count + 1), share * n_};
    });
  }

  // Averages u_bar over all lanes, and w over those that visited it. Returns Σ Δw² / step since
  // Start, for the unscaled steps.
  double Merge() {
    struct alignas(kCacheLine) Part {
      double movement = 0;
    };
    std::vector<Part> parts(team_.size());
    const double lane_share = 1.0 / team_.size();
    ForSlots([&](size_t lane, size_t slot) {
      Shared& s = shared_[slot];
      double w = 0, u_bar = 0, visitors = 0;
      for (auto& copy : copies_) {
        const bool visited = (copy[slot].w != s.w) | (copy[slot].u_bar != s.u_bar);
        w += visited * copy[slot].w, u_bar += copy[slot].u_bar - s.u_bar, visitors += visited;
      }
      s.w = (w + (visitors == 0) * s.w) / std::max(visitors, 1.0);
      s.u_bar += u_bar * lane_share;
      for (auto& copy : copies_) copy[slot].w = s.w, copy[slot].u_bar = s.u_bar;
      const double moved = s.w - s.w_at_start;
      parts[lane].movement += moved * moved / std::max(s.step, 1e-300);
    });
    double movement = 0;
    for (const Part& part : parts) movement += part.movement;
    return movement;
  }

 private:
  struct Shared {
    double w, u_bar, w_at_start, step, count;
  };

  template <class F>
  void ForSlots(F&& body) {
    team_.Run([&](size_t lane) {
      const auto [begin, end] = Share(slots_, lane, team_.size());
      for (size_t slot = begin; slot < end; ++slot) body(lane, slot);
    });
  }

  Team& team_;
  size_t slots_;
  double n_, l2_;
  Scratch<Shared> shared_;
  std::vector<Scratch<Coordinate>> copies_;
};

template <class Loss, class Index, class T>
void SweepWith(const Rows<T>& rows, const Samples<T>& samples, const Selection& chosen,
               const SweepPlan<T>& plan, size_t threads) {
  const size_t work = chosen.entries + 16 * rows.n;
  const size_t width = chosen.in_place ? rows.d : chosen.columns.size();
  Team packers(UsefulLanes(threads, rows.num_entries + 4 * rows.n, 0));
  const WorkingRows<T, Index> working(packers, rows, samples, chosen, plan.table, plan.steps,
                                      plan.intercept_step);
  Team team(UsefulLanes(threads, work, 4 * width));
  const size_t lanes = team.size();
  const size_t merges = lanes == 1 ? 1 : Clip<size_t>(work / (Knob("MC",40) * lanes * width + 50'000), 1, Knob("MM",16));
  Replicas replicas(team, rows, chosen, plan);
  const bool fetch = replicas.slots() * sizeof(Coordinate) > Knob("FE",1 << 19);

  double scale = *plan.scale, residual = INFINITY;
  int32_t done = 0;
  for (; done < plan.max_sweeps && residual > plan.target; ++done) {
    const Shuffle shuffle(plan.key, plan.first_sweep + done, rows.n);
    std::vector<double> table_movement(lanes);
    double primal = 0;
    replicas.Start(scale);
    for (size_t merge = 0; merge < merges; ++merge) {
      team.Run([&](size_t lane) {
        const Stretch stretch{shuffle, Share(shuffle.span(), merge * lanes + lane, merges * lanes),
                              rows.n,  scale, plan.l1, plan.l2, double(lanes) / rows.n};
        Coordinate *copy = replicas.copy(lane), &intercept = copy[replicas.slots() - 1];
        table_movement[lane] += fetch ? SweepSteps<Loss, true>(working.data(), copy, intercept, stretch)
                                      : SweepSteps<Loss, false>(working.data(), copy, intercept, stretch);
      });
      primal = replicas.Merge() / scale;
    }
    const double dual = std::accumulate(table_movement.begin(), table_movement.end(), 0.0);
    residual = (primal + dual) / rows.n;
    if (primal > 0 && dual > 0) {
      scale *= std::pow(Clip(plan.balance * primal / dual, 1e-2, 1e2), plan.gain);
    }
  }

  for (size_t k = 0; k < chosen.columns.size(); ++k) {
    plan.w[chosen.columns[k]] = replicas.w(chosen.in_place ? chosen.columns[k] : k);
  }
  packers.Run([&](size_t lane) {
    const auto [begin, end] = Share(rows.n, lane, packers.size());
    for (size_t i = begin; i < end; ++i) {
      const WorkingRow<T, Index>& row = working.data()[i];
      plan.table[i] = row.weight * row.gradient;
      plan.stiffness[i] = scale * row.reach * Loss::CurvatureAt(row.gradient);
    }
  });
  *plan.intercept = replicas.w(replicas.slots() - 1);
  *plan.scale = scale, *plan.residual = residual, *plan.sweeps_done = done;
}

template <class Loss, class T>
void Sweeps(const Rows<T>& rows, const Samples<T>& samples, const SweepPlan<T>& plan,
            size_t threads) {
  if (plan.max_sweeps <= 0) {
    std::fill_n(plan.stiffness, rows.n, 0);
    *plan.residual = INFINITY, *plan.sweeps_done = 0;
    return;
  }
  const Selection chosen(rows, plan.steps, plan.counts);
  if (chosen.narrow() && !chosen.in_place) {
    SweepWith<Loss, uint16_t>(rows, samples, chosen, plan, threads);
  } else {
    SweepWith<Loss, uint32_t>(rows, samples, chosen, plan, threads);
  }
}

}  // namespace sagapp
