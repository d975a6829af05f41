// Scans the numbers of LIBSVM text.
//
// Each scanner returns the position after the number, or nullptr if there is no acceptable number.
// The text must end with a line end, which stops every scan.

#pragma once

#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>

namespace sagapp::reader {

inline bool IsDigit(char c) { return c >= '0' && c <= '9'; }
inline bool IsLineEnd(char c) { return c == '\n' || c == '\r'; }
inline bool IsBlank(char c) { return c == ' ' || c == '\t' || c == '\v' || c == '\f'; }
inline bool EndsField(char c) { return IsBlank(c) || IsLineEnd(c) || c == '#'; }

// Scans a whole number of at most `limit`, which must be below 2^59.
inline const char* ScanIndex(const char* p, int64_t limit, int64_t& index) {
  if (!IsDigit(*p)) return nullptr;
  int64_t sum = 0;
  do {
    sum = 10 * sum + (*p++ - '0');
    if (sum > limit) return nullptr;
  } while (IsDigit(*p));
  index = sum;
  return p;
}

// Scans a finite decimal number, correctly rounded, that fills its field.
inline const char* ScanReal(const char* p, [[maybe_unused]] const char* end, double& value) {
  const bool negative = *p == '-';
  p += negative || *p == '+';
  if (!IsDigit(*p) && *p != '.') return nullptr;
  if (IsDigit(*p) && EndsField(p[1])) {
    value = *p++ - '0';
  } else {
#ifdef __cpp_lib_to_chars
    const auto [stop, error] = std::from_chars(p, end, value);
    if (error != std::errc()) return nullptr;
#else
    // This standard library has no from_chars for double, and strtod also takes hexadecimal.
    if (p[1] == 'x' || p[1] == 'X') return nullptr;
    char* stop;
    value = std::strtod(p, &stop);
    if (!std::isfinite(value) || std::memchr(p, ',', stop - p)) return nullptr;
#endif
    if (!EndsField(*stop)) return nullptr;
    p = stop;
  }
  if (negative) value = -value;
  return p;
}

// ScanReal with a memory of one field. In one-hot data, scaled or not, a row repeats one value,
// and comparing its text is several times cheaper than converting it.
class ValueScanner {
 public:
  const char* Scan(const char* p, const char* end, double& value) {
    const bool repeats = size_ > 0 && end - p > size_ && p[size_ - 1] == text_[size_ - 1] &&
                         EndsField(p[size_]) && std::memcmp(p, text_, size_) == 0;
    if (!repeats) {
      const char* stop = ScanReal(p, end, value_);
      size_ = stop ? stop - p : 0;
      text_ = p;
      if (!stop) return nullptr;
    }
    value = value_;
    return p + size_;
  }

 private:
  const char* text_ = nullptr;
  std::ptrdiff_t size_ = 0;
  double value_ = 0;
};

}  // namespace sagapp::reader
