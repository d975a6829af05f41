// Called through ctypes by _primitives/continuation.py. XLA has no place for what is kept here from
// one penalty to the next, whose sizes depend on the data.
#include "path/continuation.h"

#include <atomic>
#include <variant>

#include "bind/host.h"
#include "bind/problem.h"
#include "engine/pass.h"

namespace sagapp {

// Gives each column's ColumnPenalty. An operand has a number for each, or one for all.
inline auto Penalties(const Call& call, size_t d) {
  const auto each = [&](const char* name) { return call.EachRow<double>(name, d); };
  return
      [l1 = each("l1_factors"), l2 = each("l2_factors"), lower = each("lower"),
       upper = each("upper")](size_t j) { return ColumnPenalty{l1[j], l2[j], lower[j], upper[j]}; };
}

// It points into the arrays of the call that made it.
template <class T>
struct Copied {
  std::vector<double> centres;
  Rows<T> source;
  bool fit_intercept;
  ColumnCopy<T> columns;

  explicit Copied(const Call& call)
      : source(call.Has("extent") ? ReadDense<T>(call, centres) : ReadRows<T>(call)),
        fit_intercept(call.Flag("fit_intercept")),
        columns(source, Penalties(call, source.d), call.Scalar<double>("least"), fit_intercept) {
    Call::Require(source.padding == 0, "extent", "leaves rows out");
  }
};

using AnyCopied = std::variant<Copied<float>, Copied<double>>;

// Hands over the columns that ever had any weight, and then those weights for each penalty.
template <class T>
void Deliver(const HostCall& host, const Copied<T>& data,
             const std::vector<std::vector<Weight>>& found, size_t k) {
  std::vector<uint32_t> places(data.columns.size()), used;
  for (const auto& weights : found) {
    for (const Weight& w : weights) places[w.column] = 1;
  }
  for (size_t j = 0; j + data.fit_intercept < places.size(); ++j) {
    if (places[j]) places[j] = used.size(), used.push_back(data.columns[j].origin);
  }
  const size_t size = used.size() * k;
  auto* const columns = static_cast<uint32_t*>(host.allocate(used.size() * sizeof(uint32_t)));
  T* values = static_cast<T*>(host.allocate(found.size() * size * sizeof(T)));
  if (!columns || !values) throw std::bad_alloc();
  std::ranges::copy(used, columns), std::fill_n(values, found.size() * size, 0);
  for (const auto& weights : found) {
    for (const Weight& w : weights) {
      if (w.column + data.fit_intercept < places.size())
        values[places[w.column] * k + w.margin] = w.value;
    }
    values += size;
  }
}

template <class T>
SAGAPP_NOINLINE void Follow(const HostCall& host, const Call& call, const Copied<T>& data,
                            RowModel& rows, const RowLoss& held_loss) {
  const auto held = call.Array<uint32_t>("held");
  if (!held.empty() && std::ranges::max(held) >= rows.n) CorruptIndex();
  const auto l1 = call.Array<double>("l1");
  const size_t count = l1.size(), k = rows.k, d = data.source.d;
  const double *l2 = call.In<double>("l2", count), *reaches = call.In<double>("reaches", count);
  const T *w = call.Optional<T>("w", d * k), *centres = call.Optional<T>("given_centres", d);
  const double* const intercept = call.Optional<double>("intercept", k);
  double *const numbers = call.Out<double>("numbers", 7 * count), *const intercepts =
                                                                      call.Out<double>("intercepts",
                                                                                       k * count);
  const std::atomic_ref stop(*call.Out<int32_t>("stop", 1)), done(*call.Out<int32_t>("done", 1));
  const PathPlan plan{call.Scalar<double>("tol"),         call.Scalar<double>("max_epochs"),
                      std::numeric_limits<T>::epsilon(),  call.Scalar<double>("curvature"),
                      call.Scalar<double>("least_terms"), data.fit_intercept};
  Continuation<T> path(data.source, data.columns, rows, plan, centres,
                       [&] { return stop.load() != 0; });
  const auto given = [&](size_t j, size_t margin) {
    const auto weight = [&](size_t j) -> double {
      return w ? data.columns[j].Bounded(w[data.columns[j].origin * k + margin]) : 0;
    };
    if (data.columns[j].origin < d) return weight(j);
    double own = intercept ? intercept[margin] : 0;
    for (size_t other = 0; other < j; ++other) {
      const auto& column = data.columns[other];
      own += (column.moved + (centres ? centres[column.origin] : 0)) * weight(other);
    }
    return own;
  };
  std::vector<std::vector<Weight>> found;
  for (bool going = path.Start(given, intercept); going && found.size() < count; ++done) {
    const size_t at = found.size();
    const auto end = path.Solve({l1[at], l2[at]}, reaches[at]);
    if (!end) break;
    const double row[] = {end->objective,
                          end->gap,
                          end->rounding,
                          end->epochs,
                          path.at_zero(),
                          end->start,
                          rows.SumOfLosses(held, held_loss)};
    std::ranges::copy(row, numbers + 7 * at),
        std::ranges::copy(path.Intercepts(), intercepts + k * at);
    std::ranges::copy_if(path.weights(), std::back_inserter(found.emplace_back()),
                         [](const Weight& w) { return w.value != 0; });
  }
  Deliver(host, data, found, k);
}

SAGAPP_EXPORT const char* sagapp_copy_columns(const HostCall* host, AnyCopied** copied) {
  return Guarded(*host, [&](Call& call) {
    const auto* values = call.operands.Find("values");
    *copied = values && values->dtype == ffi::F32 ? new AnyCopied(std::in_place_index<0>, call)
                                                  : new AnyCopied(std::in_place_index<1>, call);
  });
}

SAGAPP_EXPORT const char* sagapp_free_columns(AnyCopied* copied) { return delete copied, nullptr; }

SAGAPP_EXPORT const char* sagapp_follow_path(const HostCall* host, const AnyCopied* copied) {
  return Guarded(*host, [&](Call& call) {
    const int32_t margins = call.Scalar<int32_t>("margins");
    Call::Require(margins > 0, "margins", "is out of range");
    call.options = {call.Array<double>("parameters"), call.Scalar<double>("smoothness"),
                    size_t(margins)};
    const auto follow = [&]<class T>(const Copied<T>& data) {
      const size_t n = data.source.n;
      WithLoss<T>(call, n, [&]<Smooth Loss>(const Samples<T>& samples) {
        const RowLossOf<Loss, T> loss(samples, call.Scalar<double>("curvature"), nullptr);
        Call::Require(margins == 1 || loss.coupled(), "margins", "are not coupled");
        const std::vector<T> none(margins);
        RowModel rows(n, loss, [&](const double* table, double factor) {
          return MeanConjugate<Loss>(n, samples, table, factor, none.data(), 1);
        });
        const size_t count = call.Array<uint32_t>("held").size();
        const Samples<T> held{{call.In<T>("held_labels", count), 1},
                              {call.In<T>("held_weights", count), 1},
                              call.options,
                              false,
                              nullptr};
        Follow(*host, call, data, rows, RowLossOf<Loss, T>(held, 0, nullptr));
      });
    };
    std::visit(follow, *copied);
  });
}

}  // namespace sagapp
