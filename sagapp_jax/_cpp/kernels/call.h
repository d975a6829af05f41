// The binding to XLA. A handler reads its operands and results in order from a Call, which checks
// the type and the size of each. _primitives/native.py lists them in the same order.
#pragma once

#include <cstring>
#include <span>
#include <string>
#include <string_view>

#include "losses.h"
#include "penalty.h"
#include "rows.h"
#include "sampling.h"
#include "xla/ffi/api/ffi.h"

namespace sagapp {

namespace ffi = xla::ffi;

template <class T>
constexpr ffi::DataType kDataType = std::is_same_v<T, float>     ? ffi::F32
                                    : std::is_same_v<T, double>  ? ffi::F64
                                    : std::is_same_v<T, int32_t> ? ffi::S32
                                                                 : ffi::U32;

class Call {
 public:
  Call(ffi::RemainingArgs args, ffi::RemainingRets rets, size_t threads, LossShape shape)
      : threads(threads), shape(shape), args_(args), rets_(rets) {}

  const size_t threads;
  const LossShape shape;

  template <class T>
  std::span<T> Array() {
    auto buffer = args_.get<ffi::AnyBuffer>(next_arg_++);
    Require(buffer.has_value(), "is missing");
    return View<T>(*buffer);
  }

  template <class T>
  const T* In(size_t size) {
    return Sized(Array<T>(), size);
  }

  // Null if the operand is empty.
  template <class T>
  const T* Optional(size_t size) {
    const auto array = Array<T>();
    return array.empty() ? nullptr : Sized(array, size);
  }

  template <class T>
  T Scalar() {
    return *In<T>(1);
  }

  template <class T>
  T* Out(size_t size) {
    T* out = Result<T>(size);
    PreferHugePages(out, size * sizeof(T));
    return out;
  }

  // The next operand and the next result, which share a buffer.
  template <class T>
  T* InOut(size_t size) {
    const T* in = In<T>(size);
    T* out = Result<T>(size);
    if (in != out) std::memcpy(out, in, size * sizeof(T));
    return out;
  }

  template <class T>
  PerRow<T> EachRow(size_t n) {
    const auto array = Array<T>();
    return array.size() == 1 ? PerRow<T>{array.data(), 0} : PerRow<T>{Sized(array, n), 1};
  }

  // Every call begins with the problem. Any room after its last row is left out, unless asked for.
  template <class T>
  std::pair<Rows<T>, Samples<T>> ReadProblem(bool with_room = false) {
    const auto d = Scalar<int32_t>();
    const auto offsets = Array<uint32_t>(), columns = Array<uint32_t>();
    const uint32_t* value_offsets = In<uint32_t>(offsets.size());
    const auto values = Array<T>();
    Require(d > 0 && offsets.size() > 1 && offsets.size() <= size_t{1} << 30, "has a bad shape");
    const size_t n = offsets.size() - 1;
    const auto used = [&](size_t room, const uint32_t* ends) {
      return with_room ? room : std::min<size_t>(room, std::max(ends[n], 1u));
    };
    const Rows<T> rows{n,
                       size_t(d),
                       used(columns.size(), offsets.data()),
                       used(values.size(), value_offsets),
                       offsets.data(),
                       columns.data(),
                       value_offsets,
                       values.data()};
    return {rows, {EachRow<T>(n), EachRow<T>(n), shape}};
  }

  template <class T>
  Penalty<T> ReadPenalty(size_t d) {
    const T l1 = Scalar<T>(), l2 = Scalar<T>();
    return {l1, l2, Optional<T>(d), Scalar<int32_t>() != 0};
  }

  // It follows the problem in each call with K classes.
  size_t ReadClasses() {
    const int32_t count = Scalar<int32_t>();
    Require(count >= 2, "must be at least two classes");
    return count;
  }

  Key ReadKey() {
    const uint32_t* words = In<uint32_t>(2);
    return {words[0], words[1]};
  }

  uint64_t ReadCounter() {
    const auto [high, low] = ReadKey();
    return uint64_t{high} << 32 | low;
  }

 private:
  void Require(bool condition, const char* fault) const {
    if (condition) return;
    throw std::invalid_argument("operand " + std::to_string(next_arg_ - 1) + " " + fault);
  }

  template <class T>
  T* Result(size_t size) {
    auto buffer = rets_.get<ffi::AnyBuffer>(next_ret_++);
    Require(buffer.has_value(), "has no result");
    return Sized(View<T>(**buffer), size);
  }

  template <class T>
  std::span<T> View(const ffi::AnyBuffer& buffer) const {
    Require(buffer.element_type() == kDataType<T>, "has the wrong dtype");
    return {static_cast<T*>(buffer.untyped_data()), buffer.element_count()};
  }

  template <class T>
  T* Sized(std::span<T> array, size_t size) const {
    Require(array.size() == size, "has the wrong size");
    return array.data();
  }

  ffi::RemainingArgs args_;
  ffi::RemainingRets rets_;
  size_t next_arg_ = 0, next_ret_ = 0;
};

// Calls Handler::Run<Loss, T>(call), with T from the first result, and reports what it throws.
// A handler that needs no loss of one margin has Run<T> instead.
template <class Handler>
ffi::Error Dispatch(ffi::RemainingArgs args, ffi::RemainingRets rets, std::string_view loss,
                    double curvature, double bound, bool hinged, int64_t threads) {
  try {
    Call call(args, rets, std::max<int64_t>(threads, 1), {curvature, bound, hinged});
    auto first = rets.get<ffi::AnyBuffer>(0);
    auto run = [&]<class... Loss>(Loss...) {
      if (first.has_value() && (*first)->element_type() == ffi::F32) {
        Handler::template Run<Loss..., float>(call);
      } else {
        Handler::template Run<Loss..., double>(call);
      }
      return ffi::Error::Success();
    };
    if constexpr (requires { Handler::template Run<float>(call); }) {
      return run();
    } else {
      if (loss == "logistic") return run(Logistic(call.shape));
      if (loss == "quadratic") return run(Quadratic(call.shape));
      return ffi::Error::InvalidArgument("sagapp: no native kernel for this loss");
    }
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "sagapp: out of memory");
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string("sagapp: ") + error.what());
  }
}

}  // namespace sagapp

#define SAGAPP_HANDLER(symbol, Handler)                                                        \
  extern "C" __attribute__((visibility("default"))) XLA_FFI_Error* symbol(XLA_FFI_CallFrame*); \
  XLA_FFI_DEFINE_HANDLER_SYMBOL(symbol, sagapp::Dispatch<Handler>,                             \
                                xla::ffi::Ffi::Bind()                                          \
                                    .RemainingArgs()                                           \
                                    .RemainingRets()                                           \
                                    .Attr<std::string_view>("loss")                            \
                                    .Attr<double>("curvature")                                 \
                                    .Attr<double>("bound")                                     \
                                    .Attr<bool>("hinged")                                      \
                                    .Attr<int64_t>("threads"))
