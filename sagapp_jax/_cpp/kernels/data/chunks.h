// Deals blocks into chunks. Each run of as many neighbours as there are chunks gives one to each,
// so every chunk is a fair sample even of sorted data.
#pragma once

#include "data/blocks.h"
#include "runtime/sampling.h"

namespace sagapp {

class Chunks {
 public:
  // Takes the fewest turns, from `least_turns` on, for which a chunk fits in `bytes`. A packed row
  // takes `row_bytes` besides its entries.
  Chunks(std::span<const Extent> blocks, size_t row_bytes, size_t lanes, size_t least_turns,
         size_t bytes)
      : blocks_(blocks.size()) {
    const size_t most_turns = (blocks_ + lanes - 1) / lanes;
    for (turns = std::min(least_turns, most_turns);; turns += 1 + turns / 16) {
      turns = std::min(turns, most_turns), count_ = turns * lanes, room = {};
      for (size_t first = 0; first < blocks_; first += count_) {
        Place most{};
        for (const Extent& block : blocks.subspan(first, std::min(count_, blocks_ - first))) {
          most.rows = std::max<size_t>(most.rows, block.rows);
          most.entries = std::max<size_t>(most.entries, block.entries);
          most.values = std::max<size_t>(most.values, block.values);
        }
        room.rows += most.rows, room.entries += most.entries, room.values += most.values;
      }
      const Extent whole{0, room.rows, room.entries, room.values, 0};
      if (row_bytes * room.rows + whole.bytes() <= bytes || turns == most_turns) break;
    }
    order_.resize((blocks_ + count_ - 1) / count_ * count_);
  }

  static size_t LargestBlock(std::span<const Extent> blocks, size_t row_bytes) {
    size_t most = 0;
    for (const Extent& at : blocks) most = std::max<size_t>(most, row_bytes * at.rows + at.bytes());
    return most;
  }

  void Shuffle(Key key, uint64_t sweep) {
    for (size_t k = 0; k < order_.size(); ++k) {
      const size_t back = RandomBits(key, sweep << 32 | k, 6) % (k % count_ + 1);
      order_[k] = order_[k - back], order_[k - back] = k;
    }
  }

  // Calls visit(block) for each block of a chunk.
  void ForEach(size_t chunk, auto&& visit) const {
    for (size_t k = chunk; chunk < count_ && k < order_.size(); k += count_) {
      if (order_[k] < blocks_) visit(order_[k]);
    }
  }

  size_t turns;
  Place room;  // Enough for any chunk.

 private:
  size_t blocks_, count_;
  std::vector<size_t> order_;
};

}  // namespace sagapp
