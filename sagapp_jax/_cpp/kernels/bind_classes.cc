#include "bind_sweeps.h"
#include "class_passes.h"
#include "class_sweeps.h"

namespace sagapp {

struct ClassFullPassHandler {
  template <class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    const AnyClasses classes{call.ReadClasses()};
    const size_t k = classes.count;
    const ClassPassPlan<T> plan{.model = call.Optional<T>(rows.n * k),
                                .w = call.In<T>(rows.d * k),
                                .intercept = call.In<T>(k),
                                .refresh = call.EachRow<T>(rows.n),
                                .table = call.InOut<T>(rows.n * k),
                                .u_bar = call.Out<T>(rows.d * k),
                                .table_mean = call.Out<T>(k),
                                .loss = call.Out<T>(1)};
    ClassFullPass(classes, rows, samples, plan, call.threads);
  }
};

struct ClassMeanConjugateHandler {
  template <class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    const AnyClasses classes{call.ReadClasses()};
    const T* table = call.In<T>(rows.n * classes.count);
    const T scale = call.Scalar<T>();
    const T* intercept = call.In<T>(classes.count);
    *call.Out<T>(1) =
        ClassMeanConjugate(classes, rows.n, samples.weights, table, scale, intercept, call.threads);
  }
};

struct ClassSweepsHandler {
  template <class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    const AnyClasses classes{call.ReadClasses()};
    const SweepPlan<T> plan = ReadSweepPlan<T>(call, rows, classes.count);
    ClassSweeps(classes, rows, samples, plan, call.threads);
  }
};

}  // namespace sagapp

SAGAPP_HANDLER(sagapp_class_full_pass, sagapp::ClassFullPassHandler);
SAGAPP_HANDLER(sagapp_class_mean_conjugate, sagapp::ClassMeanConjugateHandler);
SAGAPP_HANDLER(sagapp_class_sweeps, sagapp::ClassSweepsHandler);
