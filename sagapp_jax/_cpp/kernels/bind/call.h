// The binding to XLA. A handler asks a Call for its operands and results by the names that
// _primitives/native.py gives them, and the Call checks the type and the size of each.
#pragma once

#include <array>
#include <cstring>
#include <span>
#include <string>
#include <string_view>

#include "data/samples.h"
#include "runtime/peers.h"
#include "runtime/sampling.h"
#include "xla/ffi/api/ffi.h"

namespace sagapp {

namespace ffi = xla::ffi;

template <class T>
constexpr ffi::DataType kDataType = std::is_same_v<T, float>     ? ffi::F32
                                    : std::is_same_v<T, double>  ? ffi::F64
                                    : std::is_same_v<T, int32_t> ? ffi::S32
                                                                 : ffi::U32;

// The operands of a call, or its results.
class Buffers {
 public:
  struct Buffer {
    void* data;
    size_t size;
    ffi::DataType dtype;

    bool operator==(const Buffer&) const = default;
  };

  // Each name is followed by a space.
  template <class Given>
  Buffers(std::string_view names, const Given& given) : count_(std::min(given.size(), kMost)) {
    for (size_t k = 0; k < count_; ++k) {
      const auto each = given.template get<ffi::AnyBuffer>(k);
      if (each.has_value()) buffers_[k] = Describe(*each);
    }
    Rename(names);
  }

  Buffers(std::string_view names, std::span<const Buffer> given)
      : count_(std::min(given.size(), kMost)) {
    std::copy_n(given.begin(), count_, buffers_.begin()), Rename(names);
  }

  void Rename(std::string_view names) {
    text = names;
    for (size_t at = 0, begin = 0, k = 0; at < text.size() && k < count_; ++at) {
      if (text[at] == ' ') names_[k++] = text.substr(begin, at - begin), begin = at + 1;
    }
  }

  // Null if it is not among them.
  const Buffer* Find(std::string_view name) const {
    for (size_t k = 0; k < count_; ++k) {
      if (names_[k].size() == name.size() && names_[k][0] == name[0] && names_[k] == name) {
        return &buffers_[k];
      }
    }
    return nullptr;
  }

  const Buffer& first() const { return buffers_[0]; }
  bool SamePlaces(const Buffers& other) const { return buffers_ == other.buffers_; }

  std::string_view text;

 private:
  static constexpr size_t kMost = 48;

  static Buffer Describe(ffi::Result<ffi::AnyBuffer> result) { return Describe(*result); }
  static Buffer Describe(const ffi::AnyBuffer& buffer) {
    return {buffer.untyped_data(), buffer.element_count(), buffer.element_type()};
  }

  size_t count_;
  std::array<std::string_view, kMost> names_;
  std::array<Buffer, kMost> buffers_{};
};

struct Call {
  using Name = std::string_view;

  Buffers operands, results;
  std::string_view loss;
  LossOptions options;
  size_t threads;
  const Peers* peers;

  bool Has(Name name) const { return operands.Find(name); }

  template <class T>
  SAGAPP_NOINLINE std::span<T> Array(Name name) const {
    const auto* buffer = operands.Find(name);
    Require(buffer, name, "is missing");
    return View<T>(*buffer, name);
  }

  template <class T>
  const T* In(Name name, size_t size) const {
    return Sized(Array<T>(name), name, size);
  }

  // Null if it is left out.
  template <class T>
  const T* Optional(Name name, size_t size) const {
    return Has(name) ? In<T>(name, size) : nullptr;
  }

  template <class T>
  T Scalar(Name name) const {
    return *In<T>(name, 1);
  }

  bool Flag(Name name) const { return Scalar<int32_t>(name) != 0; }

  template <class T>
  PerRow<T> EachRow(Name name, size_t n) const {
    const auto array = Array<T>(name);
    return array.size() == 1 ? PerRow<T>{array.data(), 0} : PerRow<T>{Sized(array, name, n), 1};
  }

  Key Words(Name name) const {
    const uint32_t* words = In<uint32_t>(name, 2);
    return {words[0], words[1]};
  }

  template <class T>
  T* Out(Name name, size_t size) const {
    T* out = Result<T>(name, size);
    PreferHugePages(out, size * sizeof(T));
    return out;
  }

  // An operand and a result of one name, which share a buffer.
  template <class T>
  T* InOut(Name name, size_t size) const {
    const T* in = In<T>(name, size);
    T* out = Result<T>(name, size);
    if (in != out) std::memcpy(out, in, size * sizeof(T));
    return out;
  }

  static void Require(bool condition, Name name, const char* fault) {
    if (!condition) Fail(name, fault);
  }

 private:
  [[noreturn]] SAGAPP_NOINLINE static void Fail(Name name, const char* fault) {
    throw std::invalid_argument("the operand " + std::string(name) + " " + fault);
  }

  template <class T>
  SAGAPP_NOINLINE T* Result(Name name, size_t size) const {
    const auto* buffer = results.Find(name);
    Require(buffer, name, "has no result");
    return Sized(View<T>(*buffer, name), name, size);
  }

  template <class T>
  static std::span<T> View(const Buffers::Buffer& buffer, Name name) {
    Require(buffer.dtype == kDataType<T>, name, "has the wrong dtype");
    return {static_cast<T*>(buffer.data), buffer.size};
  }

  template <class T>
  static T* Sized(std::span<T> array, Name name, size_t size) {
    Require(array.size() == size, name, "has the wrong size");
    return array.data();
  }
};

using Kernel = void (*)(Call&);

// Starts or resumes a kernel that has peers. See sessions.cc.
void RunInSession(const Call& call, Kernel kernel);

// Calls Primitive::Run<T>(call), with T from the first result, and reports what it throws.
template <class Primitive>
ffi::Error Dispatch(ffi::RemainingArgs args, ffi::RemainingRets rets, std::string_view operands,
                    std::string_view results, std::string_view loss,
                    ffi::Span<const double> parameters, double smoothness, int64_t margins,
                    int64_t threads) {
  try {
    Call::Require(margins > 0 && margins < 1 << 30, "margins", "is out of range");
    const LossOptions options{{parameters.begin(), parameters.size()}, smoothness, size_t(margins)};
    const Peers alone;
    Call call{Buffers(operands, args),
              Buffers(results, rets),
              loss,
              options,
              size_t(std::max<int64_t>(threads, 1)),
              &alone};
    const Kernel kernel = call.results.first().dtype == ffi::F32
                              ? Kernel(Primitive::template Run<float>)
                              : Kernel(Primitive::template Run<double>);
    call.Has("ticket") ? RunInSession(call, kernel) : kernel(call);
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "sagapp: out of memory");
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string("sagapp: ") + error.what());
  }
}

}  // namespace sagapp

// Exports sagapp_<name>. It is followed by the body of a function of `call`, for the dtype T.
#define SAGAPP_PRIMITIVE(name)                                                    \
  struct name##_primitive {                                                       \
    template <class T>                                                            \
    static void Run(Call& call);                                                  \
  };                                                                              \
  extern "C" __attribute__((visibility("default"))) XLA_FFI_Error* sagapp_##name( \
      XLA_FFI_CallFrame*);                                                        \
  XLA_FFI_DEFINE_HANDLER_SYMBOL(sagapp_##name, Dispatch<name##_primitive>,        \
                                ffi::Ffi::Bind()                                  \
                                    .RemainingArgs()                              \
                                    .RemainingRets()                              \
                                    .Attr<std::string_view>("operands")           \
                                    .Attr<std::string_view>("results")            \
                                    .Attr<std::string_view>("loss")               \
                                    .Attr<ffi::Span<const double>>("parameters")  \
                                    .Attr<double>("smoothness")                   \
                                    .Attr<int64_t>("margins")                     \
                                    .Attr<int64_t>("threads"));                   \
  template <class T>                                                              \
  void name##_primitive::Run(Call& call)
