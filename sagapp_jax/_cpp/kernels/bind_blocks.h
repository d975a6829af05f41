// The operands of stored rows, which are those of _data/stored.py.
#pragma once

#include "blocks.h"
#include "call.h"

namespace sagapp {

template <class T>
struct StoredProblem {
  Blocks<T> blocks;
  Samples<T> samples;
  size_t budget;
};

template <class T>
StoredProblem<T> ReadStored(Call& call) {
  const int32_t d = call.Scalar<int32_t>(), index_base = call.Scalar<int32_t>();
  const bool uncached = call.Scalar<int32_t>();
  const auto index = call.Array<uint32_t>(), image = call.Array<uint32_t>();
  const auto path = call.Array<uint32_t>();
  uint64_t stamp[3];
  std::memcpy(stamp, call.In<uint32_t>(6), sizeof(stamp));
  std::vector<Extent> extents(index.size_bytes() / sizeof(Extent));
  if (d <= 0 || extents.empty()) CorruptIndex();
  std::memcpy(extents.data(), index.data(), extents.size() * sizeof(Extent));
  std::unique_ptr<File> file;
  if (!path.empty()) {
    const char* name = reinterpret_cast<const char*>(path.data());
    const std::string whole(name, strnlen(name, path.size_bytes()));
    file = std::make_unique<File>(whole, stamp[0], stamp[1], uncached);
  }
  const std::span bytes(reinterpret_cast<const char*>(image.data()), image.size_bytes());
  Blocks<T> blocks(extents, d, index_base, bytes, std::move(file));
  if (blocks.n > size_t{1} << 30) CorruptIndex();
  const Samples<T> samples{call.EachRow<T>(blocks.n), call.EachRow<T>(blocks.n), call.shape};
  return {std::move(blocks), samples, stamp[2]};
}

}  // namespace sagapp
