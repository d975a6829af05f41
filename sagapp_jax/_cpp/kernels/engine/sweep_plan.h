// What a call of the sweeps is given, and how it shares them among lanes.
#pragma once

#include "runtime/elementary.h"
#include "runtime/peers.h"
#include "runtime/sampling.h"
#include "runtime/team.h"

namespace sagapp {

// _primitives/records.py explains these.
template <class T>
struct SweepPlan {
  const Peers& peers;
  const T *steps, *counts, *u_bar, *table_mean;
  double intercept_step, rows, target, gain, balance, relaxation;
  Key key;
  uint64_t first_sweep;
  int32_t max_sweeps, window;
  size_t merges;  // That the devices need in a sweep.
  T *w, *intercept, *table, *scale, *penalty_gap;
  int32_t* sweeps;
};

// The work of a sweep and the size of its working set, both in units. Every device has the same.
struct Workload {
  size_t work, width, fewest_merges;

  size_t Lanes(size_t threads) const {
    constexpr size_t kMostLanes = 8;  // More lanes need more sweeps.
    return UsefulLanes(std::min(threads, kMostLanes), work, 300'000 + 4 * width);
  }

  // A power of two.
  size_t Merges(size_t lanes) const {
    const size_t cheap = lanes == 1 ? 1 : work / (16 * lanes * width + 50'000);
    return std::max(std::bit_floor(Clip<size_t>(cheap, 1, 32)), fewest_merges);
  }
};

}  // namespace sagapp
