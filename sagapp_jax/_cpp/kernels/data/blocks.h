// Rows in blocks, which may lie in a file. _files/blocks.py lays a block out.
#pragma once

#include <span>
#include <vector>

#include "data/file.h"
#include "data/rows.h"

namespace sagapp {

struct Extent {
  uint64_t position, rows, entries, values;
  uint64_t first;  // The number of its first row.

  // Of all but the labels, which come first.
  size_t start() const { return position + 8 * rows; }
  size_t bytes() const { return 8 * values + 8 * (rows + 1) + 4 * entries; }
};

template <class T>
class Blocks {
 public:
  size_t n = 0, d, num_entries = 0, padding = 0;
  size_t budget = SIZE_MAX;  // The most bytes that may hold rows.

  // Cuts rows that are in memory. Nothing is copied.
  explicit Blocks(const Rows<T>& rows) : d(rows.d), padding(rows.padding), whole_(rows) {
    constexpr size_t kEntries = 1 << 14;
    const size_t each = kEntries * rows.n / (rows.num_entries + 16 * rows.n) + 1;
    for (size_t first = 0; first < rows.n; first += each) {
      const size_t last = std::min(first + each, rows.n);
      const Place from = rows.Before(first), to = rows.Before(last);
      if (from.entries > to.entries || to.entries > rows.num_entries || from.values > to.values ||
          to.values > rows.num_values) {
        CorruptIndex();
      }
      Add({0, last - first, to.entries - from.entries, to.values - from.values, 0});
    }
  }

  // Blocks that are in `file`, or else in `image`.
  Blocks(std::span<const Extent> extents, size_t d, uint32_t index_base,
         std::span<const char> image, std::unique_ptr<File> file)
      : d(d), index_base_(index_base), image_(image), file_(std::move(file)) {
    for (const Extent& extent : extents) {
      if (!extent.rows || (extent.rows | extent.entries | extent.values) >> 31 ||
          extent.position >> 62 || (!file_ && extent.start() + extent.bytes() > image.size())) {
        CorruptIndex();
      }
      Add(extent);
      buffer_bytes_ = std::max(buffer_bytes_, extent.bytes());
    }
    CheckUnchanged();
  }

  size_t width() const { return whole_.n ? whole_.width() : d; }
  size_t size() const { return extents_.size(); }
  std::span<const Extent> extents() const { return extents_; }
  size_t buffer_bytes() const { return buffer_bytes_; }

  // The most whose buffers fit in the budget, if each takes `more` bytes besides.
  size_t MostLanes(size_t threads, size_t more = 0) const {
    return std::clamp<size_t>(budget / (2 * buffer_bytes_ + more + 1), 1, threads);
  }

  void CheckUnchanged() const {
    if (file_) file_->CheckUnchanged();
  }

  void Expect(size_t block) const {
    if (file_ && block < size()) file_->Expect(extents_[block].start(), extents_[block].bytes());
  }

  // The rows, numbered from zero. Together they have no more entries and values than the extent
  // says. They last until `buffer`, of buffer_bytes(), is used again.
  SAGAPP_NOINLINE Rows<T> Read(size_t block, char* buffer) const {
    const Extent& at = extents_[block];
    if (whole_.n) {
      Rows<T> rows = whole_.Slice({at.first, at.first + at.rows});
      rows.num_entries = rows.Before(rows.n).entries, rows.num_values = rows.Before(rows.n).values;
      return rows;
    }
    if (file_) file_->Read(at.start(), at.bytes(), buffer);
    if (!file_) std::memcpy(buffer, image_.data() + at.start(), at.bytes());
    for (size_t k = 0; sizeof(T) < sizeof(double) && k < at.values; ++k) {
      double wide;
      std::memcpy(&wide, buffer + k * sizeof(double), sizeof(double));
      const T narrow = wide;
      std::memcpy(buffer + k * sizeof(T), &narrow, sizeof(T));
    }
    uint32_t* offsets = reinterpret_cast<uint32_t*>(buffer + 8 * at.values);
    uint32_t *value_offsets = offsets + at.rows + 1, *columns = value_offsets + at.rows + 1;
    for (size_t k = 0, end = at.entries, base = index_base_; k < end; ++k) columns[k] -= base;
    const T* values = reinterpret_cast<T*>(buffer);
    return {at.rows, d, at.entries, at.values, offsets, columns, value_offsets, values};
  }

  // Calls visit(rows, the number of their first) for a lane's turns at the blocks, in order.
  template <class F>
  void ForEach(size_t lane, size_t lanes, F&& visit) const {
    constexpr size_t kAhead = 16;
    const Scratch<char> buffer(buffer_bytes_);
    for (size_t k = 0; k < kAhead; ++k) Expect(lane + k * lanes);
    for (size_t block = lane; block < size(); block += lanes) {
      Expect(block + kAhead * lanes);
      visit(Read(block, buffer.data()), extents_[block].first);
    }
  }

 private:
  void Add(Extent extent) {
    extent.first = n, n += extent.rows, num_entries += extent.entries;
    extents_.push_back(extent);
  }

  std::vector<Extent> extents_;
  Rows<T> whole_{};
  uint32_t index_base_ = 0;
  std::span<const char> image_;
  std::unique_ptr<File> file_;
  size_t buffer_bytes_ = 0;
};

}  // namespace sagapp
