// Reads the problem from a call, and chooses the templates for its rows, loss and penalty.
#pragma once

#include "all_losses.h"
#include "bind/call.h"
#include "data/blocks.h"
#include "model/penalty.h"

namespace sagapp {

// Any room after the last row is left out, unless it is asked for.
template <class T>
Rows<T> ReadRows(const Call& call, bool with_room = false) {
  const auto d = call.Scalar<int32_t>("d");
  const auto offsets = call.Array<uint32_t>("offsets"), columns = call.Array<uint32_t>("columns");
  const uint32_t* value_offsets = call.In<uint32_t>("value_offsets", offsets.size());
  const auto values = call.Array<T>("values");
  Call::Require(d > 0 && offsets.size() > 1 && offsets.size() <= size_t{1} << 30, "offsets",
                "has a bad shape");
  const size_t n = offsets.size() - 1;
  const auto used = [&](size_t room, const uint32_t* ends) {
    return with_room ? room : std::min<size_t>(room, std::max(ends[n], 1u));
  };
  return {n,
          size_t(d),
          used(columns.size(), offsets.data()),
          used(values.size(), value_offsets),
          offsets.data(),
          columns.data(),
          value_offsets,
          values.data()};
}

// The operands are those of _data/stored.py.
template <class T>
Blocks<T> ReadBlocks(const Call& call) {
  const int32_t d = call.Scalar<int32_t>("d");
  const auto index = call.Array<uint32_t>("index"), image = call.Array<uint32_t>("image");
  const auto path = call.Array<uint32_t>("path");
  uint64_t stamp[3];
  std::memcpy(stamp, call.In<uint32_t>("stamp", 6), sizeof(stamp));
  std::vector<Extent> extents(index.size_bytes() / sizeof(Extent));
  if (d <= 0 || extents.empty()) CorruptIndex();
  std::memcpy(extents.data(), index.data(), extents.size() * sizeof(Extent));
  std::unique_ptr<File> file;
  if (!path.empty()) {
    const char* name = reinterpret_cast<const char*>(path.data());
    const std::string whole(name, strnlen(name, path.size_bytes()));
    file = std::make_unique<File>(whole, stamp[0], stamp[1], call.Flag("uncached"));
  }
  const std::span bytes(reinterpret_cast<const char*>(image.data()), image.size_bytes());
  Blocks<T> blocks(extents, d, call.Scalar<int32_t>("index_base"), bytes, std::move(file));
  if (blocks.n > size_t{1} << 30) CorruptIndex();
  blocks.budget = stamp[2];
  return blocks;
}

// The operands are those of _data/dense.py. The result points into `centres`.
template <class T>
Rows<T> ReadDense(const Call& call, std::vector<double>& centres) {
  const int32_t n = call.Scalar<int32_t>("n"), d = call.Scalar<int32_t>("d");
  const int32_t* extent = call.In<int32_t>("extent", 2);
  const auto values = call.Array<T>("values");
  if (extent[0] <= 0 || extent[0] > n || extent[1] <= 0 || extent[1] > d) CorruptIndex();
  const size_t height = extent[0], width = extent[1], stride = (width + 3) / 4 * 4;
  const size_t size = height * stride;
  if (size > values.size()) CorruptIndex();
  centres.assign(stride, 0);
  if (const T* given = call.Optional<T>("centres", d)) std::copy_n(given, width, centres.begin());
  const DenseLayout layout{width, stride, centres.data()};
  return {height, size_t(d), size, size, {}, {}, {}, values.data(), layout, n - height};
}

// Calls body(source of rows).
template <class T>
void WithSource(const Call& call, auto&& body) {
  std::vector<double> centres;
  if (!call.Has("index")) {
    return body(call.Has("extent") ? ReadDense<T>(call, centres) : ReadRows<T>(call));
  }
  const Blocks<T> blocks = ReadBlocks<T>(call);
  body(blocks);
  blocks.CheckUnchanged();
}

// Calls body.operator()<Loss>(samples). `body` may have a constraint that leaves some losses out.
template <class T>
void WithLoss(Call& call, size_t n, auto&& body) {
  const auto run = [&]<class Loss>(std::type_identity<Loss>) {
    constexpr bool kWide = requires { Loss::kWideLabels; };
    const size_t margins = call.options.margins;
    Call::Require(kIsOne<typename Loss::Margins> == (margins == 1), "margins", "is not the loss's");
    const T* wide = kWide ? call.In<T>("labels", n * margins) : nullptr;
    if constexpr (std::is_same_v<T, float>) call.options.float_labels = wide;
    if constexpr (std::is_same_v<T, double>) call.options.double_labels = wide;
    if (std::is_same_v<T, float>) call.options.ceiling = 40;
    const Samples<T> samples{kWide ? PerRow<T>{wide, 0} : call.EachRow<T>("labels", n),
                             call.EachRow<T>("weights", n), call.options, kWide,
                             call.Optional<T>("row_offsets", n * margins)};
    if constexpr (requires { body.template operator()<Loss>(samples); }) {
      body.template operator()<Loss>(samples);
    } else {
      throw std::invalid_argument("this primitive does not take this loss");
    }
  };
#define SAGAPP_TRY_LOSS(name, Loss) \
  if (call.loss == name) return run(std::type_identity<Loss>{});
  SAGAPP_EACH_LOSS(SAGAPP_TRY_LOSS)
#undef SAGAPP_TRY_LOSS
  throw std::invalid_argument("no header in model/losses has this loss");
}

// A loss that users fit. The others are quadratic models, which only the derivative solves.
template <class Loss>
concept Fitted = !requires { Loss::kWideLabels; };

// One that methods with explicit steps take too.
template <class Loss>
concept Smooth = Fitted<Loss> && !requires { Loss::kKinked; };

template <class T>
Penalty<T> ReadPenalty(const Call& call, size_t d) {
  const size_t k = call.options.margins;
  const size_t bounds = call.Has("lower") ? call.Array<T>("lower").size() : 1;
  Call::Require(bounds == 1 || bounds == d || bounds == d * k, "lower", "has the wrong size");
  const bool grouped = call.Has("groups");
  return {.l1 = call.Scalar<T>("l1"),
          .l2 = call.Scalar<T>("l2"),
          .factors = call.Optional<T>("factors", d),
          .ridges = call.Optional<T>("ridges", d),
          .lower = call.Optional<T>("lower", bounds),
          .upper = call.Optional<T>("upper", bounds),
          .column_stride = bounds == 1 ? 0 : bounds / d,
          .margin_stride = bounds > d,
          .groups = call.Optional<int32_t>("groups", d),
          .radii = grouped ? call.In<T>("radii", d) : nullptr,
          .scales = call.Optional<T>("scales", d)};
}

}  // namespace sagapp
