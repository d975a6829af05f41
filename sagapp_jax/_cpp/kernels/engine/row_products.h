// The n × n products of a few long dense rows, X · diag(steps) · Xᵀ, as the Gram matrix of Xᵀ.
#pragma once

#include <numeric>
#include <optional>

#include "newton/cholesky.h"
#include "newton/gram.h"

namespace sagapp {

template <class T>
SAGAPP_NOINLINE std::vector<double> RowProducts(const Rows<T>& rows, const T* steps,
                                                size_t threads) {
  constexpr size_t kColumns = 32;
  const size_t n = rows.n, d = rows.width(), stride = (n + 3) / 4 * 4;
  std::vector<uint32_t> all(n);
  std::iota(all.begin(), all.end(), 0);
  const GramLayout layout{n, all, std::vector<double>(n), 1};
  Team team(UsefulLanes(threads, n * d, n * n));
  std::vector<std::optional<Gram>> grams(team.size());
  team.Run([&](size_t lane) {
    Gram& gram = grams[lane].emplace(layout);
    std::vector<double> turned(kColumns * stride), none(stride);
    const auto [begin, end] = Share(d, lane, team.size());
    for (size_t first = begin; first < end; first += kColumns) {
      const size_t count = std::min(kColumns, end - first);
      const double* const centres = rows.dense.centres + first;
      double own[kColumns];
      std::copy_n(steps + first, count, own);
      for (size_t i = 0; i < n; ++i) {
        const T* const row = rows.values + i * rows.dense.stride + first;
        Prefetch(row + kColumns, kColumns);
        for (size_t j = 0; j < count; ++j) turned[j * stride + i] = row[j] - centres[j];
      }
      const Rows<double> part{count, n, 0, 0, {}, {}, {}, turned.data(), {n, stride, none.data()}};
      gram.Add(part, own);
    }
    gram.Flush();
  });
  std::vector<double> products(n * n);
  for (const auto& gram : grams) gram->AddTo(products.data(), 1);
  return Mirror(products.data(), n), products;
}

}  // namespace sagapp
