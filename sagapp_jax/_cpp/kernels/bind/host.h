// The binding to ctypes, for work whose sizes depend on the data. Twin of _system/host.py.
#pragma once

#include "bind/call.h"

namespace sagapp {

struct HostCall {
  const char *names, *loss;
  const Buffers::Buffer* buffers;  // Each serves as an operand and as a result.
  size_t count, threads;
  void* (*make)(void* owner, size_t bytes);
  void* owner;  // It keeps what is made.

  void* allocate(size_t bytes) const { return make(owner, bytes); }
};

// Calls body(call). Returns null, or what went wrong.
const char* Guarded(const HostCall& host, auto&& body) {
  thread_local std::string fault;
  try {
    const Buffers buffers(host.names, std::span(host.buffers, host.count));
    Call call{buffers, buffers, host.loss, {}, host.threads, nullptr};
    return body(call), nullptr;
  } catch (const std::exception& error) {
    return (fault = error.what()).c_str();
  }
}

}  // namespace sagapp
