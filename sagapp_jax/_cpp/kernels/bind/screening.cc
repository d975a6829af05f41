// Called through ctypes by _data/selection.py, which has the same record. Each function returns
// whether it succeeded.
#include "data/restriction.h"
#include "engine/pass.h"

namespace sagapp {

struct RowsCall {
  int64_t n, d, num_entries, num_values, value_bytes, threads;
  uint32_t *offsets, *columns, *value_offsets;
  void* values;
};

// Calls body(rows, team).
bool WithRows(const RowsCall& call, auto&& body) {
  const auto run = [&]<class T>(T) {
    const Rows<T> rows{
        size_t(call.n), size_t(call.d), size_t(call.num_entries), size_t(call.num_values),
        call.offsets,   call.columns,   call.value_offsets,       static_cast<T*>(call.values)};
    Team team(UsefulLanes(call.threads, rows.Before(rows.n).entries, rows.d));
    body(rows, team);
  };
  try {
    return call.value_bytes == 4 ? run(float{}) : run(double{}), true;
  } catch (const std::exception&) {
    return false;
  }
}

// Σ weight · |x| for each column.
SAGAPP_EXPORT bool sagapp_column_sizes(const RowsCall* call, const double* weights, double* sizes) {
  return WithRows(*call, [&]<class T>(const Rows<T>& all, Team& team) {
    const auto scatter = [&](size_t lane, double* cells) {
      all.ForEach(lane, team.size(), [&](const Rows<T>& rows, size_t first) {
        for (size_t i = 0; i < rows.n;) {
          const Run<T> run(rows, i);
          for (size_t r = 0; r < run.count; ++r, ++i) {
            run.rows[r].ForEach(weights[first + i],
                                [=](size_t j, double x) { cells[j] += std::abs(x); });
          }
        }
      });
    };
    SumByColumn<One>(
        team, all.d, [] { return size_t{1}; }, [](size_t, double* cell) { *cell = 0; }, scatter,
        [=](size_t j, const double* cell) { sizes[j] = *cell; });
  });
}

// `kept` has out->d columns, which rise and are below call->d.
SAGAPP_EXPORT bool sagapp_select_columns(const RowsCall* call, const uint32_t* kept,
                                         const RowsCall* out) {
  return WithRows(*call, [&]<class T>(const Rows<T>& rows, Team& team) {
    const RowArrays<T> arrays{out->offsets, out->columns, out->value_offsets,
                              static_cast<T*>(out->values)};
    SelectColumns(rows, {kept, size_t(out->d)}, arrays, team);
  });
}

}  // namespace sagapp
