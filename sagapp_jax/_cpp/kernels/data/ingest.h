// Checks a CSR matrix and copies it into the layout of _data/rows.py, in one pass.
#pragma once

#include <cmath>
#include <cstdint>

namespace sagapp {

// Returns whether every row is sorted, within range, and free of repeats, zeros and values beyond
// `limit`. If not, the output is unfinished, and the caller repairs the matrix or names the fault.
template <class Index, class Source, class T>
bool Ingest(int64_t n, int64_t d, int64_t entries, double limit, const Index* indptr,
            const Index* indices, const Source* data, uint32_t* offsets, uint32_t* columns,
            uint32_t* value_offsets, T* values) {
  if (indptr[0] != 0) return false;
  offsets[0] = value_offsets[0] = 0;
  for (int64_t i = 0; i < n; ++i) {
    const int64_t begin = offsets[i], end = indptr[i + 1];
    if (end < begin || end > entries) return false;
    int64_t stored = 0;
    if (end > begin) {
      int64_t varied = 0;
      int faults = indices[begin] < 0 || indices[end - 1] >= d;
      columns[begin] = indices[begin];
      for (int64_t k = begin + 1; k < end; ++k) {
        faults |= indices[k] <= indices[k - 1];
        varied |= data[k] != data[begin];
        columns[k] = indices[k];
      }
      stored = varied ? end - begin : 1;
      T* out = values + value_offsets[i];
      for (int64_t k = 0; k < stored; ++k) {
        const Source x = data[begin + k];
        faults |= !(std::abs(x) <= limit) | (x == 0);
        out[k] = x;
      }
      if (faults) return false;
    }
    offsets[i + 1] = end, value_offsets[i + 1] = value_offsets[i] + stored;
  }
  return true;
}

}  // namespace sagapp
