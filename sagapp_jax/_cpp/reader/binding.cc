// The reader's C interface, for ctypes. Calls share no state, so any number may run at once.

#include <cstddef>
#include <new>

#include "parser.h"

extern "C" __attribute__((visibility("default"))) bool sagapp_parse_libsvm(
    const char* text, size_t size, int32_t lowest, int32_t highest,
    sagapp::reader::Output* output) {
  try {
    return sagapp::reader::Parse({text, size}, lowest, highest, *output);
  } catch (const std::bad_alloc&) {
    return false;
  }
}
