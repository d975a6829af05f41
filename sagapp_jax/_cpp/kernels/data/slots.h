// Numbers some of the columns, and cuts rows down to them.
#pragma once

#include <bit>
#include <span>

#include "data/rows.h"

namespace sagapp {

class SlotTable {
 public:
  // `columns` rise, and are below d.
  SlotTable(std::span<const uint32_t> columns, size_t d) : d_(d), words_(d / 32 + 1) {
    std::fill_n(words_.data(), d / 32 + 1, Word{});
    // Slot numbers are found by counting bits, in a small table.
    for (uint32_t slot = 0; const uint32_t j : columns) {
      if (!words_[j / 32].chosen) words_[j / 32].first_slot = slot;
      words_[j / 32].chosen |= 1u << j % 32, ++slot;
    }
  }

  // Writes the slots and values of a sparse row's entries in the chosen columns, and counts them.
  // It needs room for the whole row, and writes no value for a uniform one.
  template <class T, class Index>
  uint32_t Filter(const Rows<T>& rows, const Row<T> row, Index* slots, T* values) const {
    Prefetch(row.columns + 512), Prefetch(row.values + 128);
    if (d_ > kColumnsInCache) {  // These columns are not checked yet, but a prefetch cannot fault.
      const ptrdiff_t left = rows.columns + rows.num_entries - (row.columns + row.size);
      const uint32_t* upcoming = row.columns + std::min<ptrdiff_t>(64, left);
      for (size_t k = 0; k < row.size; ++k) PrefetchFar(words_.data() + upcoming[k] / 32);
    }
    return row.uniform ? Keep<false>(row, slots, values) : Keep<true>(row, slots, values);
  }

 private:
  static constexpr size_t kColumnsInCache = 1 << 21;

  struct Word {
    uint32_t chosen = 0, first_slot = 0;
  };

  template <bool kValues, class T, class Index>
  uint32_t Keep(const Row<T> row, Index* columns, T* values) const {
    // Look-ups come before any store whose address they decide, so that they overlap.
    constexpr size_t kChunk = 64;
    const Word* const words = words_.data();
    size_t kept = 0;
    for (size_t first = 0, d = d_; first < row.size; first += kChunk) {
      const size_t count = std::min(kChunk, row.size - first);
      uint32_t slots[kChunk], keep[kChunk];
      for (size_t k = 0; k < count; ++k) {
        const uint32_t j = row.columns[first + k];
        if (j >= d) CorruptIndex();
        const uint32_t bits_up_to_j = words[j / 32].chosen << (31 - j % 32);
        slots[k] = words[j / 32].first_slot + std::popcount(bits_up_to_j * 2);
        keep[k] = bits_up_to_j >> 31;
      }
      for (size_t k = 0; k < count; ++k) {
        const uint32_t kept_here = keep[k];
        columns[kept] = slots[k];
        if (kValues) values[kept] = row.values[first + k];
        kept += kept_here;
      }
    }
    return kept;
  }

  size_t d_;
  Scratch<Word> words_;
};

}  // namespace sagapp
