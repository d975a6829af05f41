#include "engine/dual_ascent.h"

#include "bind/problem.h"

namespace sagapp {

SAGAPP_PRIMITIVE(dual_ascent) {
  std::vector<double> centres;
  const Rows<T> rows = call.Has("extent") ? ReadDense<T>(call, centres) : ReadRows<T>(call);
  const size_t n = rows.n + rows.padding, d = rows.d, k = call.options.margins;
  const AscentPlan<T> plan{.steps = call.In<T>("steps", d),
                           .counts = call.In<T>("counts", d),
                           .u_bar = call.In<T>("u_bar", d * k),
                           .intercept_step = call.Scalar<T>("intercept_step"),
                           .kept = call.Scalar<T>("kept"),
                           .target = call.Scalar<T>("target"),
                           .share = call.Scalar<T>("share"),
                           .key = call.Words("key"),
                           .first_sweep = call.Scalar<int32_t>("first_sweep"),
                           .max_sweeps = call.Scalar<int32_t>("max_sweeps"),
                           .patience = call.Scalar<int32_t>("patience"),
                           .w = call.InOut<T>("w", d * k),
                           .intercept = call.InOut<T>("intercept", k),
                           .table = call.InOut<T>("table", n * k),
                           .sweeps = call.Out<int32_t>("sweeps", 1),
                           .stalled = call.Out<int32_t>("stalled", 1)};
  *plan.sweeps = *plan.stalled = 0;
  if (plan.max_sweeps <= 0) return;
  WithLoss<T>(call, n, [&]<Fitted Loss>(const Samples<T>& samples) {
    WithBestInstructions([&] { DualAscent<Loss, T>(rows, samples, plan, call.threads).Take(); });
  });
}

}  // namespace sagapp
