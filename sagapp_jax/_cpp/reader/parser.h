// Parses a block of LIBSVM text into sparse rows.

#pragma once

#include <cstdint>
#include <string_view>

namespace sagapp::reader {

// The caller's arrays, and how much of them is filled. `_Output` in _files/native_parser.py has the
// same layout. Text of n bytes has at most n / 2 rows and n / 4 entries.
struct Output {
  double* labels;
  int64_t* ends;  // Where each row's entries end.
  int32_t* indices;
  double* values;
  int64_t rows;
  int64_t entries;
  int64_t lines;
  int64_t first_repeat;  // The first line, from 0, that repeats an index, or -1.
};

// Parses whole lines whose indices lie in [lowest, highest], and sorts each row by index.
//
// Returns false at the first thing that is not plainly valid. The Python parser then takes the
// block, so that it alone words the errors and settles the rare forms.
bool Parse(std::string_view text, int32_t lowest, int32_t highest, Output& output);

}  // namespace sagapp::reader
