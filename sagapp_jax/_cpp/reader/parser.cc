#include "parser.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "numbers.h"

namespace sagapp::reader {
namespace {

const char* SkipBlanks(const char* p) {
  while (IsBlank(*p)) ++p;
  return p;
}

bool EndsRow(char c) { return IsLineEnd(c) || c == '#'; }

// Each Read method returns the position after what it read, or nullptr to give up.
class Parser {
 public:
  Parser(const char* end, int32_t lowest, int32_t highest, Output& output)
      : end_(end), lowest_(lowest), highest_(highest), out_(output) {}

  const char* ReadLine(const char* p) {
    p = SkipBlanks(p);
    if (!EndsRow(*p) && !(p = ReadRow(p))) return nullptr;
    while (!IsLineEnd(*p)) ++p;
    ++out_.lines;
    return p + (*p == '\r' && p + 1 < end_ && p[1] == '\n' ? 2 : 1);
  }

 private:
  const char* ReadRow(const char* p) {
    double label;
    if (!(p = ScanReal(p, end_, label))) return nullptr;
    if (!(p = ReadQueryId(SkipBlanks(p)))) return nullptr;
    if (!(p = ReadEntries(p))) return nullptr;
    out_.labels[out_.rows] = label;
    out_.ends[out_.rows++] = out_.entries;
    return p;
  }

  const char* ReadQueryId(const char* p) const {
    if (!std::string_view(p, end_ - p).starts_with("qid:")) return p;
    p += 4;
    if (!IsDigit(*p)) return nullptr;
    while (IsDigit(*p)) ++p;
    return EndsField(*p) ? p : nullptr;
  }

  const char* ReadEntries(const char* p) {
    const int64_t start = out_.entries;
    int64_t next = start, previous = -1;
    bool ascending = true;
    for (p = SkipBlanks(p); !EndsRow(*p); p = SkipBlanks(p)) {
      int64_t index;
      double value;
      if (!(p = ScanIndex(p, highest_, index)) || *p != ':' || index < lowest_) return nullptr;
      if (!(p = values_.Scan(p + 1, end_, value))) return nullptr;
      ascending &= index > previous;
      previous = index;
      out_.indices[next] = static_cast<int32_t>(index);
      out_.values[next++] = value;
    }
    out_.entries = next;
    return ascending || SortAndMerge(start) ? p : nullptr;
  }

  // Sorts the entries from `start` on, and adds repeats in the file's order. False on overflow.
  bool SortAndMerge(int64_t start) {
    row_.clear();
    for (int64_t k = start; k < out_.entries; ++k) {
      row_.emplace_back(out_.indices[k], out_.values[k]);
    }
    std::stable_sort(row_.begin(), row_.end(),
                     [](const auto& a, const auto& b) { return a.first < b.first; });
    int64_t next = start;
    for (const auto& [index, value] : row_) {
      if (next > start && out_.indices[next - 1] == index) {
        if (out_.first_repeat < 0) out_.first_repeat = out_.lines;
        if (!std::isfinite(out_.values[next - 1] += value)) return false;
      } else {
        out_.indices[next] = index;
        out_.values[next++] = value;
      }
    }
    out_.entries = next;
    return true;
  }

  const char* const end_;
  const int32_t lowest_, highest_;
  Output& out_;
  ValueScanner values_;
  std::vector<std::pair<int32_t, double>> row_;
};

}  // namespace

bool Parse(std::string_view text, int32_t lowest, int32_t highest, Output& output) {
  output.rows = output.entries = output.lines = 0;
  output.first_repeat = -1;
  if (text.empty() || !IsLineEnd(text.back())) return false;
  const char* const end = text.data() + text.size();
  Parser parser(end, lowest, highest, output);
  const char* p = text.data();
  while (p && p < end) p = parser.ReadLine(p);
  return p != nullptr;
}

}  // namespace sagapp::reader
