// Counter-based sampling. Twin of _primitives/sampling.py: both give the same rows for a key.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

namespace sagapp {

struct Key {
  uint32_t first, second;
};

inline uint32_t Mix(uint32_t x) {
  x = (x ^ (x >> 16)) * 0x7feb352du;
  x = (x ^ (x >> 15)) * 0x846ca68bu;
  return x ^ (x >> 16);
}

inline uint32_t RandomBits(Key key, uint64_t counter, uint32_t stream) {
  const uint32_t salt = Mix(key.second + Mix(uint32_t(counter >> 32) * 8 + stream + 1));
  return Mix(Mix(Mix(uint32_t(counter) + salt) ^ Mix(key.first)) + salt);
}

inline uint32_t RandomRow(Key key, uint64_t counter, uint32_t n) {
  const uint32_t sum = RandomBits(key, counter, 0) % n + RandomBits(key, counter, 1) % n;
  return sum >= n ? sum - n : sum;
}

// Writes the first `count` ≤ n rows of a random order of all n.
inline void BatchRows(Key key, uint64_t counter, uint32_t n, uint32_t count, uint32_t* rows) {
  constexpr uint32_t kSwapRounds = 12;
  const uint32_t first = RandomRow(key, counter, n), base = RandomBits(key, counter, 3);
  for (uint32_t k = 0; k < count; ++k) rows[k] = k;
  for (uint32_t round = 0; count > 1 && round < kSwapRounds; ++round) {
    const uint32_t salt = Mix(base + round), pivot = salt % n;
    for (size_t k = 0; k < count; ++k) {
      const uint32_t x = rows[k], partner = std::min(pivot - x, pivot + n - x);
      rows[k] = x ^ ((x ^ partner) & -(Mix(std::max(x, partner) ^ salt) & 1));
    }
  }
  const uint32_t turn = (first + n - rows[0]) % n;
  for (size_t k = 0; k < count; ++k) rows[k] = std::min(rows[k] + turn, rows[k] + turn - n);
}

// A random permutation of [0, span()), where span() is the first power of two from n on.
class Shuffle {
 public:
  Shuffle(Key key, uint64_t counter, uint32_t n)
      : mask_(std::bit_ceil(n) - 1), shift_((std::bit_width(mask_) + 2) / 2) {
    for (uint32_t k = 0; k < 3; ++k) salts_[k] = RandomBits(key, counter, 3 + k);
  }

  size_t span() const { return size_t{mask_} + 1; }

  uint32_t operator()(uint32_t x) const {
    for (const uint32_t salt : salts_) {
      x = ((x + (salt >> 7)) * (salt | 1)) & mask_;
      x ^= x >> shift_;
    }
    return x;
  }

 private:
  uint32_t mask_, shift_, salts_[3];
};

}  // namespace sagapp
