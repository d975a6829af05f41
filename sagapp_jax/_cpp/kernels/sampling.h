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
