// Exponentials and logarithms, good to a few ulp. They have no branch or call, so they vectorise.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <numbers>

namespace sagapp {

// exp(x) as scale · (1 + rest), with a power of two as the scale.
struct SplitExp {
  double scale, rest;
};

// For x ≤ 700. Below -700 the result stays at exp(-700).
inline SplitExp ExpParts(double x) {
  constexpr double kRound = 0x1.8p52;  // Adding it leaves an integer in the low bits.
  constexpr double kLn2High = 0x1.62e42feep-1, kLn2Low = 0x1.a39ef35793c76p-33;
  x = x < -700 ? -700 : x;
  const double shifted = x * std::numbers::log2e + kRound;
  const double k = shifted - kRound;
  const double r = (x - k * kLn2High) - k * kLn2Low;
  // Taylor's series to r^13, in Estrin's order for a short chain of dependencies.
  const double r2 = r * r, r4 = r2 * r2;
  const double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
  const double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
  const double high =
      (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600 + r * (1. / 6227020800));
  const uint64_t scale = (std::bit_cast<uint64_t>(shifted) + 1023) << 52;
  return {std::bit_cast<double>(scale), (r + r2 * low) + (r2 * r4) * (middle + r4 * high)};
}

inline double ExpOfNegative(double x) {
  const auto [scale, rest] = ExpParts(x);
  return scale + scale * rest;
}

inline double Expm1OfNegative(double x) {
  const auto [scale, rest] = ExpParts(x);
  return (scale - 1) + scale * rest;
}

// log((1 + s) / (1 - s)), for |s| ≤ 0.172.
inline double TwiceAtanh(double s) {
  double series = 2. / 21;
#pragma GCC unroll 10
  for (int k = 19; k > 0; k -= 2) series = series * (s * s) + 2. / k;
  return s * series;
}

// log(1 + x), for x in [0, 1].
inline double Log1pOfFraction(double x) {
  const bool halve = x > std::numbers::sqrt2 - 1;
  const double s = (halve ? x - 1 : x) / (halve ? x + 3 : x + 2);
  return TwiceAtanh(s) + (halve ? std::numbers::ln2 : 0);
}

// For finite x ≥ 0. It is about -709 at 0.
inline double Log(double x) {
  constexpr uint64_t kOne = std::bit_cast<uint64_t>(1.0);
  constexpr uint64_t kRootHalf = std::bit_cast<uint64_t>(std::numbers::sqrt2 / 2);
  const uint64_t bits = std::bit_cast<uint64_t>(x);
  const uint64_t biased = (bits + (kOne - kRootHalf)) >> 52;
  const double mantissa = std::bit_cast<double>(bits - (biased << 52) + kOne);
  const double exponent =
      std::bit_cast<double>(biased | std::bit_cast<uint64_t>(0x1p52)) - (0x1p52 + 1023);
  return exponent * std::numbers::ln2 + TwiceAtanh((mantissa - 1) / (mantissa + 1));
}

inline double XLogX(double x) { return x * Log(x); }

// Unlike std::clamp, this compiles to two instructions.
template <class T>
T Clip(T x, T low, T high) {
  x = x < low ? low : x;
  return x > high ? high : x;
}

}  // namespace sagapp
