// The passes of passes.h and profile.h, over blocks.
#pragma once

#include "blocks.h"
#include "profile.h"

namespace sagapp {

// The most lanes whose buffers fit in `budget` bytes.
template <class T>
size_t AffordableLanes(const Blocks<T>& blocks, size_t threads, size_t budget, size_t each = 0) {
  return std::clamp<size_t>(budget / (2 * blocks.buffer_bytes() + each + 1), 1, threads);
}

template <class Loss, class T>
void FullPass(const Blocks<T>& blocks, const Samples<T>& samples, const PassPlan<T>& plan,
              size_t threads) {
  auto scatter = [&](size_t lane, size_t lanes, PassCell* cells, Total& loss, Total& table_sum) {
    blocks.ForEach(lane, lanes, [&](const Rows<T>& rows, size_t first) {
      PassPlan<T> own = plan;
      own.refresh = plan.refresh.From(first), own.table += first;
      PassOver<Loss>(rows, samples.From(first), own, {0, rows.n}, cells, loss, table_sum);
    });
  };
  FullPassBy(blocks, plan, threads, scatter);
}

template <class T>
void ColumnProfile(const Blocks<T>& blocks, PerRow<T> weights, ProfilePlan<T> plan,
                   size_t threads) {
  auto each = [&](size_t lane, size_t lanes, auto&& visit) {
    blocks.ForEach(lane, lanes, [&](const Rows<T>& rows, size_t first) {
      visit(rows, Range{0, rows.n}, first);
    });
  };
  ColumnProfileBy(blocks, weights, plan, threads, each);
}

}  // namespace sagapp
