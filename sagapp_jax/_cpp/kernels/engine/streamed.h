// The order of a sweep that holds only a few blocks at a time. In each turn, each lane takes a
// chunk of blocks from all over the data, packs it, and steps through its rows in random order.
#pragma once

#include "data/chunks.h"
#include "engine/sweep_plan.h"
#include "engine/sweep_steps.h"

namespace sagapp {

// Its public members are those of Resident.
template <class T, class Margins>
class Streamed {
 public:
  Streamed(const Blocks<T>& blocks, const Samples<T>& samples, const Selection& chosen,
           const SweepPlan<T>& plan, size_t threads)
      : blocks_(blocks),
        samples_(samples),
        plan_(plan),
        margins_{samples.options.margins},
        row_bytes_(kCacheLine + (kIsOne<Margins> ? 0 : margins_.units() * sizeof(Four))),
        largest_(Chunks::LargestBlock(blocks.extents(), row_bytes_)),
        load_{(chosen.entries + 16 * blocks.n) * margins_.units(), chosen.width * margins_.units(),
              plan.merges},
        team_(load_.Lanes(blocks.MostLanes(threads, kFewestBlocks * largest_))),
        chunks_(Deal()),
        packer_(chosen, blocks.d, plan.steps, plan.intercept_step),
        marks_(blocks.n * margins_.count),
        row_steps_(blocks.n) {
    const Place room = chunks_.room;
    for (size_t lane = 0; lane < team_.size(); ++lane) {
      held_.push_back({Scratch<char>(blocks.buffer_bytes()),
                       {margins_, room.rows, room.entries, room.values},
                       0});
    }
    team_.ForEach(blocks.n * margins_.count, [&](size_t at) { marks_[at] = plan.table[at]; });
  }

  Team& team() { return team_; }
  Team& packers() { return team_; }
  size_t merges() const { return load_.Merges(team_.size()); }

  void Shuffle(uint64_t sweep) {
    chunks_.Shuffle(plan_.key, sweep_ = sweep);
    for (size_t lane = 0; lane < team_.size(); ++lane) Expect(lane);
  }

  // A turn is cut into parts if there are more merges than turns.
  void ForEachStretch(size_t lane, size_t merge, auto&& steps) {
    const size_t parts = (merges() + chunks_.turns - 1) / chunks_.turns;
    const Range own = Share(parts * chunks_.turns, merge, merges());
    Held& held = held_[lane];
    for (size_t k = own.begin; k < own.end; ++k) {
      const size_t part = k % parts, chunk = k / parts * team_.size() + lane;
      if (part == 0) Take(held, chunk);
      const sagapp::Shuffle shuffle(plan_.key, chunk << 32 | sweep_, held.count);
      steps(held.working, {shuffle, Share(shuffle.span(), part, parts), held.count});
      if (part + 1 == parts) GiveBack(held, chunk);
    }
  }

  void ForEachRow(Range range, auto&& visit) const {
    PerMargin a(margins_);
    for (size_t i = range.begin; i < range.end; ++i) {
      const double weight = samples_.weights[i];
      Load(margins_, plan_.table + i * margins_.count, a, weight > 0 ? 1 / weight : 0);
      visit(weight, row_steps_[i], a + 0, &marks_[i * margins_.count]);
    }
  }

 private:
  static constexpr size_t kChunkBytes = 1 << 23, kBlocksInAChunk = 12, kFewestBlocks = 6;

  struct Held {
    Scratch<char> buffer;
    WorkingRows<T, uint32_t, Margins> working;
    size_t count;
  };

  Chunks Deal() const {
    const size_t lanes = team_.size(), share = blocks_.budget / lanes;
    const size_t bytes = std::min(share - std::min(share, 2 * blocks_.buffer_bytes()),
                                  std::max(kChunkBytes, kBlocksInAChunk * largest_));
    const size_t turns = Clip<size_t>(blocks_.size() / (lanes * kBlocksInAChunk), 1, merges());
    return Chunks(blocks_.extents(), row_bytes_, lanes, turns, bytes);
  }

  void Expect(size_t chunk) const {
    chunks_.ForEach(chunk, [&](size_t block) { blocks_.Expect(block); });
  }

  void Take(Held& held, size_t chunk) const {
    Expect(chunk + team_.size());
    Place used{};
    chunks_.ForEach(chunk, [&](size_t block) {
      const Extent& at = blocks_.extents()[block];
      packer_.Pack(blocks_.Read(block, held.buffer.data()), samples_.From(at.first),
                   plan_.table + at.first * margins_.count,
                   sweep_ == plan_.first_sweep ? nullptr : &row_steps_[at.first], held.working,
                   used);
      used.rows += at.rows, used.entries += at.entries, used.values += at.values;
    });
    held.count = used.rows;
  }

  void GiveBack(const Held& held, size_t chunk) const {
    auto* const rows = held.working.headers();
    size_t r = 0;
    chunks_.ForEach(chunk, [&](size_t block) {
      const Extent& at = blocks_.extents()[block];
      for (size_t i = at.first, end = i + at.rows; i < end; ++i, ++r) {
        Store(margins_, held.working.slopes(rows, r), plan_.table + i * margins_.count,
              rows[r].weight);
        row_steps_[i] = rows[r].step;
      }
    });
  }

  const Blocks<T>& blocks_;
  const Samples<T> samples_;
  const SweepPlan<T>& plan_;
  const Margins margins_;
  const size_t row_bytes_, largest_;
  const Workload load_;
  Team team_;
  Chunks chunks_;
  const Packer<T, uint32_t> packer_;
  const Scratch<T> marks_;      // The table when the scale last changed.
  const Scratch<T> row_steps_;  // They are found in the first sweep.
  std::vector<Held> held_;
  uint64_t sweep_ = 0;
};

}  // namespace sagapp
