// What depends on the machine: the instruction set, prefetching and huge pages.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>
#include <type_traits>

namespace sagapp {

constexpr size_t kCacheLine = 64;

// Tells a kernel how many doubles a vector holds.
template <size_t kCount>
using VectorOf = std::integral_constant<size_t, kCount>;

#if defined(__x86_64__)
#if defined(__clang__)
#define SAGAPP_WHOLE_VECTORS
#else
#define SAGAPP_WHOLE_VECTORS ",prefer-vector-width=512"
#endif

template <class F>
__attribute__((target("avx2,fma,bmi2"), flatten, noinline)) void RunWithAvx2(F& body) {
  body();
}

template <class F>
__attribute__((target("avx2,fma,bmi2,avx512f,avx512dq,avx512vl" SAGAPP_WHOLE_VECTORS), flatten,
               noinline)) void
RunWithAvx512(F& body) {
  body(VectorOf<8>{});
}

// The environment can rule either out, so that one machine can test all three.
inline bool UseAvx2() {
  static const bool use = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                          __builtin_cpu_supports("bmi2") && !std::getenv("SAGAPP_BASELINE_ISA");
  return use;
}

inline bool UseAvx512() {
  static const bool use = UseAvx2() && __builtin_cpu_supports("avx512f") &&
                          __builtin_cpu_supports("avx512dq") &&
                          __builtin_cpu_supports("avx512vl") && !std::getenv("SAGAPP_NO_AVX512");
  return use;
}
#endif

// Runs `body`, with all that it calls, compiled for the best instructions that this CPU has.
template <class F>
void WithBestInstructions(F&& body) {
#if defined(__x86_64__)
  if (UseAvx2()) return RunWithAvx2(body);
#endif
  body();
}

// The same for body(VectorOf<n>), whose time goes on arithmetic in vectors. Others gain nothing
// from AVX-512.
template <class F>
void WithWidestVectors(F&& body) {
#if defined(__x86_64__)
  if (UseAvx512()) return RunWithAvx512(body);
#endif
  WithBestInstructions([&] { body(VectorOf<4>{}); });
}

// Compilers may drop a call to a function that only prefetches, so these are always inlined.
#define SAGAPP_INLINE inline __attribute__((always_inline))
#define SAGAPP_NOINLINE __attribute__((noinline))
#define SAGAPP_EXPORT extern "C" __attribute__((visibility("default")))

template <class T>
SAGAPP_INLINE void Prefetch(const T* address) {
  __builtin_prefetch(address);
}

// The same, but only into the second-level cache, which can wait on more misses at once.
template <class T>
SAGAPP_INLINE void PrefetchFar(const T* address) {
  __builtin_prefetch(address, 0, 2);
}

// Keeps the compiler from putting off the loads of these values.
SAGAPP_INLINE void LoadNow(size_t a, size_t b, size_t c, size_t d) {
  asm volatile("" ::"r"(a), "r"(b), "r"(c), "r"(d));
}

// Prefetches the first lines of an array. The hardware follows longer ones by itself.
template <class T>
SAGAPP_INLINE void Prefetch(const T* begin, size_t count) {
  const char* bytes = reinterpret_cast<const char*>(begin);
  const size_t size = count * sizeof(T) < 8 * kCacheLine ? count * sizeof(T) : 8 * kCacheLine;
  for (size_t at = 0; at < size; at += kCacheLine) PrefetchFar(bytes + at);
  PrefetchFar(bytes + size - 1);
}

constexpr size_t kHugePage = size_t{1} << 21;

// Asks for huge pages where they fit in a buffer. They are much cheaper to fault in, and to read in
// random order.
inline void PreferHugePages([[maybe_unused]] void* buffer, [[maybe_unused]] size_t bytes) {
#ifdef MADV_HUGEPAGE
  if (std::align(kHugePage, kHugePage, buffer, bytes)) {
    madvise(buffer, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
  }
#endif
}

// An uninitialised, line-aligned array. Large ones ask for huge pages, and take memory only where
// they are written.
template <class T>
class Scratch {
 public:
  explicit Scratch(size_t count = 0) {
    const size_t alignment = count * sizeof(T) >= kHugePage / 2 ? kHugePage : kCacheLine;
    const size_t bytes = (count * sizeof(T) / alignment + 1) * alignment;
    data_.reset(static_cast<T*>(std::aligned_alloc(alignment, bytes)));
    if (!data_) throw std::bad_alloc();
    PreferHugePages(data_.get(), bytes);
  }

  T* data() const { return data_.get(); }
  T& operator[](size_t i) const { return data_.get()[i]; }

 private:
  struct Free {
    void operator()(T* data) const { std::free(data); }
  };
  std::unique_ptr<T, Free> data_;
};

}  // namespace sagapp
