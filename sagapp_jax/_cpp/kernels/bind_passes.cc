#include "bind_passes.h"

namespace sagapp {

struct FullPassHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    FullPass<Loss>(rows, samples, ReadPassPlan<T>(call, rows), call.threads);
  }
};

struct MeanConjugateHandler {
  template <class Loss, class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    AnswerMeanConjugate<Loss>(call, rows.n, samples);
  }
};

struct ColumnProfileHandler {
  template <class T>
  static void Run(Call& call) {
    const auto [rows, samples] = call.ReadProblem<T>();
    ColumnProfile(rows, samples.weights, ReadProfilePlan<T>(call, rows.d), call.threads);
  }
};

struct SquaredRowNormsHandler {
  template <class T>
  static void Run(Call& call) {
    const auto rows = call.ReadProblem<T>().first;
    SquaredRowNorms(rows, call.Out<T>(rows.n));
  }
};

}  // namespace sagapp

SAGAPP_HANDLER(sagapp_full_pass, sagapp::FullPassHandler);
SAGAPP_HANDLER(sagapp_mean_conjugate, sagapp::MeanConjugateHandler);
SAGAPP_HANDLER(sagapp_column_profile, sagapp::ColumnProfileHandler);
SAGAPP_HANDLER(sagapp_squared_row_norms, sagapp::SquaredRowNormsHandler);
