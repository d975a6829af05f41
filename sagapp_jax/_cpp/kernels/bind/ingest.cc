// Called through ctypes by _data/convert.py, with the width in bytes of each kind of number.
#include "data/ingest.h"

#include "runtime/machine.h"

extern "C" __attribute__((visibility("default"))) bool sagapp_ingest(
    int64_t n, int64_t d, int64_t entries, double limit, int64_t index_bytes, int64_t source_bytes,
    int64_t value_bytes, const void* indptr, const void* indices, const void* data,
    uint32_t* offsets, uint32_t* columns, uint32_t* value_offsets, void* values) {
  bool clean = false;
  auto run = [&]<class Index, class Source, class T>(Index, Source, T) {
    sagapp::WithBestInstructions([&] {
      clean = sagapp::Ingest(n, d, entries, limit, static_cast<const Index*>(indptr),
                             static_cast<const Index*>(indices), static_cast<const Source*>(data),
                             offsets, columns, value_offsets, static_cast<T*>(values));
    });
  };
  auto with_float = [](int64_t bytes, auto body) { bytes == 4 ? body(float{}) : body(double{}); };
  with_float(source_bytes, [&](auto source) {
    with_float(value_bytes, [&](auto value) {
      index_bytes == 4 ? run(int32_t{}, source, value) : run(int64_t{}, source, value);
    });
  });
  return clean;
}
