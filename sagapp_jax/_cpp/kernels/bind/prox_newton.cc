#include "newton/prox_newton.h"

#include "bind/problem.h"

namespace sagapp {

SAGAPP_PRIMITIVE(by_columns) {
  const Rows<T> rows = ReadRows<T>(call, true);
  if (rows.num_values + rows.d > UINT32_MAX) throw std::length_error("the matrix is too large");
  ByColumns(rows,
            ColumnArrays<T>{.values = call.Out<T>("values", rows.num_values + rows.d),
                            .factors = call.Out<T>("row_factors", rows.n),
                            .offsets = call.Out<uint32_t>("offsets", 2 * rows.d + 1),
                            .row_numbers = call.Out<uint32_t>("columns", rows.num_entries),
                            .value_offsets = call.Out<uint32_t>("value_offsets", 2 * rows.d + 1)});
}

SAGAPP_PRIMITIVE(newton_step) {
  const Rows<T> rows = ReadRows<T>(call, true);
  const Rows<T> parts{.n = 2 * rows.d,
                      .d = rows.n,
                      .num_entries = rows.num_entries,
                      .num_values = rows.num_values + rows.d,
                      .offsets = call.In<uint32_t>("part_offsets", 2 * rows.d + 1),
                      .columns = call.In<uint32_t>("part_columns", rows.num_entries),
                      .value_offsets = call.In<uint32_t>("part_value_offsets", 2 * rows.d + 1),
                      .values = call.In<T>("part_values", rows.num_values + rows.d)};
  const NewtonPlan<T> plan{.columns = {parts, call.In<T>("row_factors", rows.n)},
                           .u_bar = call.In<T>("u_bar", rows.d),
                           .fit_intercept = call.Flag("fit_intercept"),
                           .penalty = ReadPenalty<T>(call, rows.d),
                           .descent = {.admission = call.Scalar<T>("admission"),
                                       .forcing = call.Scalar<T>("forcing"),
                                       .budget = call.Scalar<T>("budget"),
                                       .key = call.Words("key"),
                                       .iteration = call.Scalar<uint32_t>("iteration"),
                                       .max_sweeps = call.Scalar<int32_t>("max_sweeps")},
                           .w = call.InOut<T>("w", rows.d),
                           .intercept = call.InOut<T>("intercept", 1),
                           .table = call.Out<T>("table", rows.n),
                           .epochs = call.Out<T>("epochs", 1)};
  WithLoss<T>(call, rows.n,
              [&]<Smooth Loss>(const Samples<T>& samples)
                requires kIsOne<typename Loss::Margins>
              { NewtonStep<T>(rows, samples, plan).template Take<Loss>(); });
}

}  // namespace sagapp
