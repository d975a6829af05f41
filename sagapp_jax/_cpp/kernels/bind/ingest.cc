// Called through ctypes by _data/ingest.py, which has the same record.
#include "data/ingest.h"

namespace sagapp {

struct IngestCall {
  int64_t task, n, d, entries, row_step, column_step, stride, threads;
  int64_t index_bytes, source_bytes, value_bytes;
  double limit;
  const void *indptr, *indices, *data;
  uint32_t *offsets, *columns, *value_offsets;
  void* values;
};

enum Task { kCsr, kCopy, kCount, kCompress, kCheck };

template <class Source, class T>
bool Perform(const IngestCall& call) {
  const auto* data = static_cast<const Source*>(call.data);
  const RowArrays<T> out{call.offsets, call.columns, call.value_offsets,
                         static_cast<T*>(call.values)};
  const auto csr = [&]<class Index>(Index) {
    return Ingest(call.n, call.d, call.entries, call.limit, static_cast<const Index*>(call.indptr),
                  static_cast<const Index*>(call.indices), data, out, call.threads);
  };
  if (call.task == kCsr) return call.index_bytes == 4 ? csr(int32_t{}) : csr(int64_t{});
  const size_t n = call.n, d = call.d;
  const Array<Source> array{n, d, call.row_step, call.column_step, data, call.limit};
  Team team(UsefulLanes(call.threads, n * d, 0));
  if (call.task == kCheck) return array.Check(team);
  if (call.task == kCopy) return array.Copy(out.values, call.stride, team);
  return call.task == kCount ? array.Count(out, team) : array.Compress(out, team);
}

// Returns whether the matrix is clean, or -1 if memory or threads ran out.
SAGAPP_EXPORT int sagapp_ingest(const IngestCall* call) {
  try {
    if (call->source_bytes == 4) {
      return call->value_bytes == 4 ? Perform<float, float>(*call) : Perform<float, double>(*call);
    }
    return call->value_bytes == 4 ? Perform<double, float>(*call) : Perform<double, double>(*call);
  } catch (const std::exception&) {
    return -1;
  }
}

}  // namespace sagapp
