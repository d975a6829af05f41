#include "bind/problem.h"
#include "engine/batch_steps.h"
#include "engine/single_steps.h"

namespace sagapp {

// Calls body(lazy steps).
template <class T>
void WithSteps(Call& call, auto&& body) {
  const Rows<T> rows = ReadRows<T>(call);
  const size_t n = rows.n, d = rows.d, k = call.options.margins;
  const double step_size = call.Scalar<T>("step_size");
  const auto [high, low] = call.Words("first");
  const StepPlan<T> plan{.step_size = step_size,
                         .intercept_step = call.Flag("fit_intercept") ? step_size : 0,
                         .remember = call.Scalar<T>("remember"),
                         .key = call.Words("key"),
                         .first_draw = uint64_t{high} << 32 | low,
                         .clock = call.Scalar<int32_t>("clock"),
                         .count = call.Scalar<int32_t>("count"),
                         .w = call.InOut<T>("w", d * k),
                         .u_bar = call.InOut<T>("u_bar", d * k),
                         .table = call.InOut<T>("table", n * k),
                         .intercept = call.InOut<T>("intercept", k),
                         .table_mean = call.InOut<T>("table_mean", k),
                         .stamps = call.InOut<int32_t>("stamps", d)};
  WithLoss<T>(call, n, [&]<Smooth Loss>(const Samples<T>& samples) {
    body.template operator()<Loss>(rows, samples, ReadPenalty<T>(call, d), plan);
  });
}

SAGAPP_PRIMITIVE(single_steps) {
  WithSteps<T>(call, []<class Loss>(const auto&... problem) { SingleSteps<Loss>(problem...); });
}

SAGAPP_PRIMITIVE(batch_steps) {
  const auto sizes = call.Array<int32_t>("sizes");
  const BatchLaw law{sizes, call.In<uint32_t>("bounds", sizes.size()), call.Flag("lazy")};
  WithSteps<T>(call, [&]<class Loss>(const auto&... problem) {
    *call.Out<int32_t>("read", 1) = BatchSteps<Loss>(problem..., law);
  });
}

SAGAPP_PRIMITIVE(catch_up) {
  const auto stamps = call.Array<int32_t>("stamps");
  const size_t d = stamps.size(), k = call.options.margins;
  CatchUp(d, k, call.Scalar<T>("step_size"), ReadPenalty<T>(call, d), call.Scalar<int32_t>("clock"),
          call.In<T>("u_bar", d * k), stamps.data(), call.InOut<T>("w", d * k));
}

}  // namespace sagapp
