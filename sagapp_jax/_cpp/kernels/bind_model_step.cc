#include "bind_blocks.h"
#include "newton/model_step.h"

namespace sagapp {

template <class T>
void AnswerModelStep(Call& call, const Blocks<T>& blocks, size_t n, const RowLoss& loss,
                     size_t threads) {
  constexpr size_t kMostUnknowns = 1 << 13;
  const size_t k = loss.margins();
  const ModelPlan<T> plan{.penalty = call.ReadPenalty<T>(blocks.d),
                          .fit_intercept = call.Scalar<int32_t>() != 0,
                          .wanted = call.Scalar<int32_t>() != 0,
                          .width = uint32_t(call.Scalar<int32_t>()),
                          .damping = call.Scalar<T>(),
                          .rows = call.Scalar<T>(),
                          .counts = call.In<T>(blocks.d),
                          .tilt = call.Optional<T>((blocks.d + 1) * k),
                          .w = call.InOut<T>(blocks.d * k),
                          .intercept = call.InOut<T>(k),
                          .table = call.InOut<T>(n * k),
                          .length = call.Out<T>(1),
                          .decrement = call.Out<T>(1)};
  *plan.length = 0, *plan.decrement = INFINITY;
  if (!plan.wanted) return;
  if (plan.width * k > kMostUnknowns) throw std::invalid_argument("a Newton step is too wide");
  std::fill(plan.table + blocks.n * k, plan.table + n * k, 0);
  ModelStep<T>(blocks, n, loss, plan, threads).Take();
}

template <class T>
Blocks<T> WithoutPadding(Rows<T> rows, const Samples<T>& samples) {
  rows.n = samples.Extent(rows.n);
  return Blocks<T>(rows);
}

struct ModelStepHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    const OneMarginLoss<Loss, T> loss(samples);
    AnswerModelStep(call, WithoutPadding(rows, samples), rows.n, loss, call.threads);
  }
};

struct StoredModelStepHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [blocks, samples, budget] = ReadStored<T>(call);
    AnswerModelStep(call, blocks, blocks.n, OneMarginLoss<Loss, T>(samples),
                    AffordableLanes(blocks, call.threads, budget));
    blocks.CheckUnchanged();
  }
};

struct ClassModelStepHandler {
  template <class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    const ClassLoss<T> loss({call.ReadClasses()}, samples);
    AnswerModelStep(call, WithoutPadding(rows, samples), rows.n, loss, call.threads);
  }
};

}  // namespace sagapp

SAGAPP_HANDLER(sagapp_model_step, sagapp::ModelStepHandler);
SAGAPP_HANDLER(sagapp_stored_model_step, sagapp::StoredModelStepHandler);
SAGAPP_HANDLER(sagapp_class_model_step, sagapp::ClassModelStepHandler);
