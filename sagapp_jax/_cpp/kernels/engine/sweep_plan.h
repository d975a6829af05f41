// What a call of the sweeps is given, and how it shares them among lanes.
#pragma once

#include "runtime/elementary.h"
#include "runtime/sampling.h"
#include "runtime/team.h"

namespace sagapp {

// _primitives/records.py explains these.
template <class T>
struct SweepPlan {
  const T *steps, *counts, *u_bar, *table_mean;
  double intercept_step, rows, target, gain, balance, relaxation;
  Key key;
  uint64_t first_sweep;
  int32_t max_sweeps, window;
  T *w, *intercept, *table, *scale, *step_curvature, *penalty_gap;
  int32_t *sweeps;
};

// The work of a sweep and the size of its working set, both in units.
struct Workload {
  size_t work, width;

  size_t Lanes(size_t threads) const {
    constexpr size_t kMostLanes = 8;  // More lanes need more sweeps.
    return UsefulLanes(std::min(threads, kMostLanes), work, 300'000 + 4 * width);
  }

  size_t Merges(size_t lanes) const {
    return lanes == 1 ? 1 : Clip<size_t>(work / (16 * lanes * width + 50'000), 1, 32);
  }
};

}  // namespace sagapp
