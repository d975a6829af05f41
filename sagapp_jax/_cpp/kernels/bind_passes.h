// The operands of the passes, over rows or blocks.
#pragma once

#include "call.h"
#include "profile.h"

namespace sagapp {

template <class T, class Data>
PassPlan<T> ReadPassPlan(Call& call, const Data& data) {
  return {.w = call.In<T>(data.d),
          .intercept = call.Scalar<T>(),
          .refresh = call.EachRow<T>(data.n),
          .table = call.InOut<T>(data.n),
          .u_bar = call.Out<T>(data.d),
          .table_mean = call.Out<T>(1),
          .loss = call.Out<T>(1)};
}

template <class T>
ProfilePlan<T> ReadProfilePlan(Call& call, size_t d) {
  return {.fit_intercept = call.Scalar<int32_t>() != 0,
          .counts = call.Out<T>(d),
          .magnitudes = call.Out<T>(d),
          .rows = call.Out<T>(1),
          .mean_weight = call.Out<T>(1)};
}

template <class Loss, class T>
void AnswerMeanConjugate(Call& call, size_t n, const Samples<T>& samples) {
  const T* table = call.In<T>(n);
  const T scale = call.Scalar<T>(), intercept = call.Scalar<T>();
  *call.Out<T>(1) = MeanConjugate<Loss>(n, samples, table, scale, intercept, call.threads);
}

}  // namespace sagapp
