#include "bind/problem.h"
#include "engine/resident.h"
#include "engine/streamed.h"
#include "engine/sweep.h"

namespace sagapp {

template <class T>
SweepPlan<T> ReadSweepPlan(const Call& call, size_t n, size_t d) {
  const size_t k = call.options.margins;
  return {.peers = *call.peers,
          .steps = call.In<T>("steps", d),
          .counts = call.In<T>("counts", d),
          .u_bar = call.In<T>("u_bar", d * k),
          .table_mean = call.In<T>("table_mean", k),
          .intercept_step = call.Scalar<T>("intercept_step"),
          .rows = call.Scalar<T>("rows"),
          .target = call.Scalar<T>("target"),
          .gain = call.Scalar<T>("gain"),
          .balance = call.Scalar<T>("balance"),
          .relaxation = call.Scalar<T>("relaxation"),
          .key = call.Words("key"),
          .first_sweep = uint32_t(call.Scalar<int32_t>("first_sweep")),
          .max_sweeps = call.Scalar<int32_t>("max_sweeps"),
          .window = call.Scalar<int32_t>("window"),
          .merges = std::bit_floor(Clip<size_t>(call.Scalar<int32_t>("merges"), 1, 1024)),
          .w = call.InOut<T>("w", d * k),
          .intercept = call.InOut<T>("intercept", k),
          .table = call.InOut<T>("table", n * k),
          .scale = call.InOut<T>("scale", 1),
          .penalty_gap = call.Out<T>("penalty_gap", 1),
          .sweeps = call.Out<int32_t>("sweeps", 1)};
}

// Calls body(order), with the order that suits the source.
template <class Margins, class T>
void WithOrder(const Call& call, const Blocks<T>& blocks, const Samples<T>& samples,
               Selection& chosen, const SweepPlan<T>& plan, auto&& body) {
  body(Streamed<T, Margins>(blocks, samples, chosen, plan, call.threads));
}

template <class Margins, class T>
void WithOrder(const Call& call, const Rows<T>& rows, const Samples<T>& samples, Selection& chosen,
               const SweepPlan<T>& plan, auto&& body) {
  Rows<T> typical = rows;  // Every device must number the slots alike.
  typical.num_entries = plan.peers.Mean(rows.num_entries);
  typical.num_values = plan.peers.Mean(rows.num_values);
  if (!call.Flag("in_blocks")) chosen.ConsiderInPlace(typical, call.options.margins);
  // A sparse copy of dense rows is worth its memory only if it is small, or drops much.
  const size_t copy = rows.dense && !chosen.whole_rows ? (sizeof(T) + 4) * chosen.entries : 0;
  if (call.Flag("in_blocks") || copy > (1 << 27) + sizeof(T) * typical.num_values / 2) {
    return WithOrder<Margins>(call, Blocks<T>(rows), samples, chosen, plan, body);
  }
  if constexpr (kIsOne<Margins>) {  // Beside K weights, the size of an index hardly matters.
    if (chosen.narrow() && !chosen.in_place) {
      return body(Resident<T, uint16_t, One>(rows, samples, chosen, plan, call.threads));
    }
  }
  body(Resident<T, uint32_t, Margins>(rows, samples, chosen, plan, call.threads));
}

SAGAPP_PRIMITIVE(sweeps) {
  WithSource<T>(call, [&](const auto& source) {
    const size_t height = source.n + source.padding;
    const SweepPlan<T> plan = ReadSweepPlan<T>(call, height, source.d);
    if (plan.max_sweeps <= 0 || plan.window <= 0) {
      *plan.penalty_gap = INFINITY, *plan.sweeps = 0;
      return;
    }
    const auto penalty = ReadPenalty<T>(call, source.d);
    const size_t devices = plan.peers.count;
    Selection chosen(source.width(), plan.peers.Mean(source.num_entries), plan.steps, plan.counts,
                     devices);
    WithLoss<T>(call, height, [&]<class Loss>(const Samples<T>& samples) {
      WithOrder<typename Loss::Margins>(call, source, samples, chosen, plan, [&](auto&& order) {
        Sweeps<Loss>(order, source.n, height * devices, chosen, call.options, penalty, plan);
      });
    });
  });
}

}  // namespace sagapp
