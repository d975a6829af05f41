#include "call.h"
#include "newton.h"

namespace sagapp {

struct ByColumnsHandler {
  template <class, class T>
  static void Run(Call& call) {
    const auto rows = call.ReadProblem<T>(true).first;
    if (rows.num_values + rows.d > UINT32_MAX) throw std::length_error("the matrix is too large");
    ByColumns(rows, ColumnArrays<T>{.values = call.Out<T>(rows.num_values + rows.d),
                                    .factors = call.Out<T>(rows.n),
                                    .offsets = call.Out<uint32_t>(2 * rows.d + 1),
                                    .row_numbers = call.Out<uint32_t>(rows.num_entries),
                                    .value_offsets = call.Out<uint32_t>(2 * rows.d + 1)});
  }
};

struct NewtonStepHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>(true);
    const Rows<T> parts{.n = 2 * rows.d,
                        .d = rows.n,
                        .num_entries = rows.num_entries,
                        .num_values = rows.num_values + rows.d,
                        .offsets = call.In<uint32_t>(2 * rows.d + 1),
                        .columns = call.In<uint32_t>(rows.num_entries),
                        .value_offsets = call.In<uint32_t>(2 * rows.d + 1),
                        .values = call.In<T>(rows.num_values + rows.d)};
    const NewtonPlan<T> plan{.columns = {parts, call.In<T>(rows.n)},
                             .u_bar = call.In<T>(rows.d),
                             .fit_intercept = call.Scalar<int32_t>() != 0,
                             .penalty = call.ReadPenalty<T>(rows.d),
                             .descent = {.admission = call.Scalar<T>(),
                                         .forcing = call.Scalar<T>(),
                                         .budget = call.Scalar<T>(),
                                         .key = call.ReadKey(),
                                         .iteration = call.Scalar<uint32_t>(),
                                         .max_sweeps = call.Scalar<int32_t>()},
                             .w = call.InOut<T>(rows.d),
                             .intercept = call.InOut<T>(1),
                             .table = call.Out<T>(rows.n),
                             .epochs = call.Out<T>(1)};
    NewtonStep<T>(rows, samples, plan).template Take<Loss>();
  }
};

}  // namespace sagapp

SAGAPP_HANDLER(sagapp_by_columns, sagapp::ByColumnsHandler);
SAGAPP_HANDLER(sagapp_newton_step, sagapp::NewtonStepHandler);
