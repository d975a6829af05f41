// The operands of the sweeps, with one margin for each row or several.
#pragma once

#include "call.h"
#include "sweeps.h"

namespace sagapp {

template <class T, class Data>
SweepPlan<T> ReadSweepPlan(Call& call, const Data& rows, size_t margins) {
  return {.steps = call.In<T>(rows.d),
          .counts = call.In<T>(rows.d),
          .u_bar = call.In<T>(rows.d * margins),
          .intercept_step = call.Scalar<T>(),
          .intercept_count = call.Scalar<T>(),
          .table_mean = call.In<T>(margins),
          .penalty = call.ReadPenalty<T>(rows.d),
          .target = call.Scalar<T>(),
          .gain = call.Scalar<T>(),
          .balance = call.Scalar<T>(),
          .immediacy = call.Scalar<T>(),
          .key = call.ReadKey(),
          .first_sweep = uint32_t(call.Scalar<int32_t>()),
          .max_sweeps = call.Scalar<int32_t>(),
          .window = call.Scalar<int32_t>(),
          .w = call.InOut<T>(rows.d * margins),
          .intercept = call.InOut<T>(margins),
          .table = call.InOut<T>(rows.n * margins),
          .scale = call.InOut<T>(1),
          .stiffness = call.Out<T>(rows.n),
          .slack = call.Out<T>(1),
          .sweeps_done = call.Out<int32_t>(1)};
}

}  // namespace sagapp
