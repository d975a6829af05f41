#include "bind/problem.h"
#include "engine/profile.h"

namespace sagapp {

SAGAPP_PRIMITIVE(full_pass) {
  WithSource<T>(call, [&](const auto& source) {
    const size_t n = source.n + source.padding, d = source.d, k = call.options.margins;
    const PassPlan<T> plan{.w = call.In<T>("w", d * k),
                           .intercept = call.In<T>("intercept", k),
                           .refresh = call.EachRow<T>("refresh", n),
                           .table = call.InOut<T>("table", n * k),
                           .u_bar = call.Out<T>("u_bar", d * k),
                           .table_mean = call.Out<T>("table_mean", k),
                           .loss = call.Out<T>("loss", 1)};
    WithLoss<T>(call, n, [&]<class Loss>(const Samples<T>& samples) {
      FullPass<Loss>(source, samples, plan, call.threads);
    });
  });
}

SAGAPP_PRIMITIVE(mean_loss) {
  const size_t k = call.options.margins, n = call.Array<T>("labels").size();
  WithLoss<T>(call, n, [&]<Fitted Loss>(const Samples<T>& samples) {
    *call.Out<T>("mean", 1) = MeanLoss<Loss>(n, samples, call.In<T>("intercept", k), call.threads);
  });
}

SAGAPP_PRIMITIVE(mean_conjugate) {
  const size_t k = call.options.margins, n = call.Array<T>("table").size() / k;
  WithLoss<T>(call, n, [&]<Fitted Loss>(const Samples<T>& samples) {
    *call.Out<T>("mean", 1) =
        MeanConjugate<Loss>(n, samples, call.In<T>("table", n * k), call.Scalar<T>("factor"),
                            call.In<T>("intercept", k), call.threads);
  });
}

SAGAPP_PRIMITIVE(table_sizes) {
  const auto means = TableSizes<T>(call.Array<T>("table"));
  for (size_t k = 0; const char* name : {"positive", "negative", "square"}) {
    *call.Out<T>(name, 1) = means[k++];
  }
}

SAGAPP_PRIMITIVE(column_profile) {
  WithSource<T>(call, [&](const auto& source) {
    const ProfilePlan<T> plan{.fit_intercept = call.Flag("fit_intercept"),
                              .counts = call.Out<T>("counts", source.d),
                              .magnitudes = call.Out<T>("magnitudes", source.d),
                              .rows = call.Out<T>("rows", 1),
                              .mean_weight = call.Out<T>("mean_weight", 1)};
    ColumnProfile(source, call.EachRow<T>("weights", source.n + source.padding), plan,
                  call.threads);
  });
}

SAGAPP_PRIMITIVE(squared_row_norms) {
  const Rows<T> rows = ReadRows<T>(call);
  SquaredRowNorms(rows, call.Out<T>("norms", rows.n));
}

}  // namespace sagapp
