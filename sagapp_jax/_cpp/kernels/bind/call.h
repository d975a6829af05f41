// The binding to XLA. A handler asks a Call for its operands and results by the names that
// _primitives/native.py gives them, and the Call checks the type and the size of each.
#pragma once

#include <array>
#include <cstring>
#include <span>
#include <string>
#include <string_view>

#include "data/samples.h"
#include "runtime/sampling.h"
#include "xla/ffi/api/ffi.h"

namespace sagapp {

namespace ffi = xla::ffi;

template <class T>
constexpr ffi::DataType kDataType = std::is_same_v<T, float>     ? ffi::F32
                                    : std::is_same_v<T, double>  ? ffi::F64
                                    : std::is_same_v<T, int32_t> ? ffi::S32
                                                                 : ffi::U32;

// Names, each followed by a space.
class Names {
 public:
  static constexpr size_t kMost = 48;

  explicit Names(std::string_view text) {
    for (size_t at = 0, begin = 0; at < text.size() && count_ < kMost; ++at) {
      if (text[at] == ' ') names_[count_++] = text.substr(begin, at - begin), begin = at + 1;
    }
  }

  // kMost if it is not among them.
  size_t Place(std::string_view name) const {
    for (size_t k = 0; k < count_; ++k) {
      if (names_[k].size() == name.size() && names_[k][0] == name[0] && names_[k] == name) return k;
    }
    return kMost;
  }

 private:
  std::array<std::string_view, kMost> names_;
  size_t count_ = 0;
};

struct Call {
  using Name = std::string_view;

  ffi::RemainingArgs args;
  ffi::RemainingRets rets;
  Names operands, results;
  std::string_view loss;
  LossOptions options;
  size_t threads;

  bool Has(Name name) const { return operands.Place(name) < Names::kMost; }

  template <class T>
  SAGAPP_NOINLINE std::span<T> Array(Name name) const {
    auto buffer = args.get<ffi::AnyBuffer>(operands.Place(name));
    Require(buffer.has_value(), name, "is missing");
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
    auto buffer = rets.get<ffi::AnyBuffer>(results.Place(name));
    Require(buffer.has_value(), name, "has no result");
    return Sized(View<T>(**buffer, name), name, size);
  }

  template <class T>
  static std::span<T> View(const ffi::AnyBuffer& buffer, Name name) {
    Require(buffer.element_type() == kDataType<T>, name, "has the wrong dtype");
    return {static_cast<T*>(buffer.untyped_data()), buffer.element_count()};
  }

  template <class T>
  static T* Sized(std::span<T> array, Name name, size_t size) {
    Require(array.size() == size, name, "has the wrong size");
    return array.data();
  }
};

// Calls Primitive::Run<T>(call), with T from the first result, and reports what it throws.
template <class Primitive>
ffi::Error Dispatch(ffi::RemainingArgs args, ffi::RemainingRets rets, std::string_view operands,
                    std::string_view results, std::string_view loss,
                    ffi::Span<const double> parameters, double smoothness, int64_t margins,
                    int64_t threads) {
  try {
    Call::Require(margins > 0 && margins < 1 << 30, "margins", "is out of range");
    const LossOptions options{{parameters.begin(), parameters.size()}, smoothness, size_t(margins)};
    Call call{args,
              rets,
              Names(operands),
              Names(results),
              loss,
              options,
              size_t(std::max<int64_t>(threads, 1))};
    auto first = rets.get<ffi::AnyBuffer>(0);
    first.has_value() && (*first)->element_type() == ffi::F32
        ? Primitive::template Run<float>(call)
        : Primitive::template Run<double>(call);
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "sagapp: out of memory");
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string("sagapp: ") + error.what());
  }
}

}  // namespace sagapp

// Exports sagapp_<name>. It is followed by the body of a function of `call`, for the dtype T.
#define SAGAPP_PRIMITIVE(name)                                                   \
  struct name##_primitive {                                                      \
    template <class T>                                                           \
    static void Run(Call& call);                                                 \
  };                                                                             \
  extern "C" __attribute__((visibility("default")))                              \
  XLA_FFI_Error* sagapp_##name(XLA_FFI_CallFrame*);                              \
  XLA_FFI_DEFINE_HANDLER_SYMBOL(sagapp_##name, Dispatch<name##_primitive>,       \
                                ffi::Ffi::Bind()                                 \
                                    .RemainingArgs()                             \
                                    .RemainingRets()                             \
                                    .Attr<std::string_view>("operands")          \
                                    .Attr<std::string_view>("results")           \
                                    .Attr<std::string_view>("loss")              \
                                    .Attr<ffi::Span<const double>>("parameters") \
                                    .Attr<double>("smoothness")                  \
                                    .Attr<int64_t>("margins")                    \
                                    .Attr<int64_t>("threads"));                  \
  template <class T>                                                             \
  void name##_primitive::Run(Call& call)
