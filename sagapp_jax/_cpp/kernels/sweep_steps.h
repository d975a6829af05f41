// The default method's implicit single steps, over a stretch of a shuffled order.
#pragma once

#include "coordinate.h"
#include "sampling.h"
#include "working_set.h"

namespace sagapp {

struct Stretch {
  Shuffle shuffle;
  Range positions;
  size_t n;
  double scale;
  Update update;
  LossShape shape;
};

// Slots were checked when the rows were built.
template <class Loss, bool kFetchCoordinates, class T, class Index>
void SweepSteps(WorkingRow<T, Index>* rows, Coordinate* coordinates, Coordinate& intercept,
                const Stretch stretch) {
  constexpr size_t kHeader = 24, kEntries = 8, kCoordinates = 3, kBatch = 1024;
  uint32_t order[kBatch + 2 * kHeader];
  const Loss loss(stretch.shape);
  Coordinate bias = intercept;
  size_t queued = 0;
  for (size_t position = stretch.positions.begin; position < stretch.positions.end;) {
    const size_t fresh = std::min(kBatch, stretch.positions.end - position);
    uint32_t shuffled[kBatch];
    for (size_t k = 0; k < fresh; ++k) shuffled[k] = stretch.shuffle(position + k);
    for (size_t k = 0; k < fresh; ++k)
      order[queued] = shuffled[k], queued += shuffled[k] < stretch.n;
    position += fresh;
    // The last rows wait for the next batch, so that prefetching never runs dry.
    const size_t waiting = position < stretch.positions.end ? std::min(queued, kHeader) : 0;
    std::fill_n(order + queued, kHeader, 0);

    for (size_t t = 0; t < queued - waiting; ++t) {
      PrefetchFar(rows + order[t + kHeader]);
      rows[order[t + kEntries]].entries().PrefetchEntries();
      if (kFetchCoordinates) {
        const auto next = rows[order[t + kCoordinates]].entries();
        next.Unrolled([&](size_t slot, size_t) { PrefetchFar(coordinates + slot); });
      }
      WorkingRow<T, Index>& sample = rows[order[t]];
      if (sample.weight == 0) continue;
      const Row<T, Index> row = sample.entries();
      const double margin = bias.w + row.Dot([&](size_t slot) { return coordinates[slot].w; });
      const double reach = stretch.scale * sample.reach;
      const double gradient = loss.Implicit(margin, sample.label, sample.gradient, reach);
      const double change = sample.weight * (gradient - sample.gradient);
      sample.gradient = gradient;
      stretch.update(coordinates, row, change);
      const double e = change * stretch.update.row_share;
      bias.w -= bias.drift * (bias.u_bar + bias.kick * e);
      bias.u_bar += e * stretch.update.immediacy;
    }
    std::copy(order + queued - waiting, order + queued, shuffled);
    std::copy_n(shuffled, queued = waiting, order);
  }
  intercept = bias;
}

}  // namespace sagapp
