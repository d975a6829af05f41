// The default method's implicit single steps, over a stretch of a shuffled order.
#pragma once

#include <optional>

#include "data/working_set.h"
#include "engine/dense_slots.h"
#include "runtime/sampling.h"

namespace sagapp {

// Those of the first `count` rows that the shuffle has at these positions.
struct Stretch {
  Shuffle shuffle;
  Range positions;
  size_t count;
};

// Slots were checked when the rows were packed. The intercept has slot `width`.
template <class Loss, class Working>
void SweepSteps(Loss& loss, const Working& working, const Stretch stretch,
                const Slots<typename Loss::Margins> slots, size_t width, const Update update,
                double scale) {
  constexpr bool kOne = kIsOne<typename Loss::Margins>;
  constexpr size_t kHeader = 24, kEntries = 8, kSlots = kOne ? 3 : 2, kBatch = 1024;
  constexpr size_t kNearCache = 1 << 19;
  const auto margins = loss.margins;
  const size_t units = margins.units();
  const bool far = width * slots.size() * sizeof(*slots.data) > kNearCache;
  auto* const rows = working.headers();
  const Rates bias_rates = slots.rates(width);
  PerMargin z(margins), change(margins), bias(margins), table_mean(margins);
  for (size_t v = 0; v < units; ++v) {
    bias[v] = slots.w(width)[v], table_mean[v] = slots.u_bar(width)[v];
  }
  std::optional<DenseSlots> dense;
  if constexpr (kOne) {
    if (working.whole_rows) dense.emplace(slots, width, working.centres);
  }
  uint32_t order[kBatch + 2 * kHeader];
  size_t queued = 0;
  for (size_t position = stretch.positions.begin; position < stretch.positions.end;) {
    const size_t fresh = std::min(kBatch, stretch.positions.end - position);
    uint32_t shuffled[kBatch];
    for (size_t k = 0; k < fresh; ++k) shuffled[k] = stretch.shuffle(position + k);
    for (size_t k = 0; k < fresh; ++k)
      order[queued] = shuffled[k], queued += shuffled[k] < stretch.count;
    position += fresh;
    // The last rows wait for the next batch, so that prefetching never runs dry.
    const size_t waiting = position < stretch.positions.end ? std::min(queued, kHeader) : 0;
    std::fill_n(order + queued, kHeader, 0);

    for (size_t t = 0; t < queued - waiting; ++t) {
      PrefetchFar(rows + order[t + kHeader]);
      if (!dense) rows[order[t + kEntries]].entries().PrefetchEntries();
      if (!kOne) PrefetchUnits(working.slopes(rows, order[t + kEntries]), units);
      auto later = rows[order[t + kSlots]].entries();
      if (!far || dense) later.size = 0;
      if (kOne && far) later.Unrolled([&](size_t slot, size_t) { slots.Fetch(slot); });

      const auto& sample = rows[order[t]];
      if (sample.weight == 0) continue;
      const auto row = sample.entries();
      auto* const a = working.slopes(rows, order[t]);
      for (size_t v = 0; v < units; ++v) z[v] = bias[v];
      if constexpr (kOne)
        *z += sample.offset;
      else
        AddOffsets(margins, sample.offsets, Numbers(z));
      if (dense) {
        *Numbers(z) += dense->Dot(sample.values);
      } else {
        AddProducts(margins, row, [&](size_t slot) { return slots.w(slot); }, z);
      }
      loss.ImplicitSlopes(sample.label, a, scale * sample.step, z);
      for (size_t v = 0; v < units; ++v) {
        change[v] = (sample.weight * update.row_share) * (z[v] - a[v]), a[v] = z[v];
      }
      if (dense) {
        dense->Visit(update, sample.values, *Numbers(change), rows[order[t + 2]].values);
      } else {
        update(slots, row, change, later);
      }
      for (size_t v = 0; v < units; ++v) {
        bias[v] -= bias_rates.drift * (table_mean[v] + double{bias_rates.kick} * change[v]);
        table_mean[v] += update.relaxation * change[v];
      }
    }
    std::copy(order + queued - waiting, order + queued, shuffled);
    std::copy_n(shuffled, queued = waiting, order);
  }
  for (size_t v = 0; v < units; ++v) {
    slots.w(width)[v] = bias[v], slots.u_bar(width)[v] = table_mean[v];
  }
}

// Every order of the rows shares this one copy of the loop.
template <class Loss, class Working>
SAGAPP_NOINLINE void SweepSteps(const LossOptions& options, const Working& working,
                                const Stretch& stretch, Slots<typename Loss::Margins> slots,
                                size_t width, const Update& update, double scale) {
  WithBestInstructions([&] {
    Loss::With(options, [&](auto& loss) {
      SweepSteps(loss, working, stretch, {loss.margins, slots.data, slots.limits}, width, update,
                 scale);
    });
  });
}

}  // namespace sagapp
