// Sums the Hessian of the loss on a working set, a row at a time.
//
// Full columns, which have the first slots, are centred and multiplied a tile of rows at a time.
// The others are taken entry by entry. With K margins there is a matrix for each pair of classes.
#pragma once

#include <cstring>
#include <vector>

#include "data/samples.h"

namespace sagapp {

struct GramLayout {
  static constexpr uint32_t kNoSlot = UINT32_MAX;

  std::vector<uint32_t> slots;    // One for each column.
  std::vector<uint32_t> columns;  // One for each slot. The intercept's is beyond the rows' width.
  // What each full slot holds in a row that has no entry there: minus its centre, and one for the
  // intercept.
  std::vector<double> blanks;
  size_t size, margins;
};

class Gram {
 public:
  explicit Gram(const GramLayout& layout)
      : layout_(layout),
        full_(layout.blanks.size()),
        panels_((full_ + kPanel - 1) / kPanel),
        stride_((layout.size + kPanel - 1) / kPanel * kPanel),
        pairs_(layout.margins * (layout.margins + 1) / 2),
        sums_(pairs_ * stride_ * stride_),
        tile_((panels_ + 1) * kPanelSize),
        scaled_(kTile * kPanel),
        blanks_(panels_ * kPanel),
        weights_(pairs_ * kTile),
        rare_slots_(layout.size + 1),
        rare_values_(layout.size + 1),
        sources_(panels_ * kPanel, kScattered) {
    std::fill_n(sums_.data(), pairs_ * stride_ * stride_, 0.0);
    std::fill_n(&tile_[panels_ * kPanelSize], kPanelSize, 0.0);  // Takes what is not full.
    std::ranges::copy(layout.blanks, blanks_.begin());
    for (size_t slot = 0; slot + 4 <= full_; slot += 4) {
      const size_t first = layout.columns[slot], last = layout.columns[slot + 3];
      if (last == first + 3 && last < layout.slots.size()) sources_[slot] = first;
    }
  }

  // `curvatures` are as RowLoss gives them. The row's columns must have been checked.
  template <class T>
  void Add(const Row<T> row, const double* curvatures) {
    double* const own = tile_.data() + held_ * kPanel;
    for (size_t p = 0; p < panels_; ++p) {
      std::memcpy(own + p * kPanelSize, &blanks_[p * kPanel], kPanel * sizeof(double));
    }
    // Whether an entry is full, rare or left out cannot be predicted, so no branch asks.
    size_t rare = 0;
    uint32_t* const rare_slots = rare_slots_.data();
    double* const rare_values = rare_values_.data();
    row.ForEach(1, [&, slots = layout_.slots.data(), full = full_, size = layout_.size,
                    spare = panels_ * kPanel](size_t j, double x) {
      const size_t slot = slots[j], place = slot < full ? slot : spare + j % kPanel;
      own[place / kPanel * kPanelSize + place % kPanel] += x;
      rare_slots[rare] = slot, rare_values[rare] = x;
      rare += (slot >= full) & (slot < size) & (rare < size);
    });
    Finish(rare, curvatures);
  }

  template <class T>
  void Add(const T* row, const DenseLayout dense, const double* curvatures) {
    double* const own = tile_.data() + held_ * kPanel;
    const uint32_t* const columns = layout_.columns.data();
    const auto at = [&](size_t slot) {
      const size_t j = slot < layout_.size ? columns[slot] : dense.width;
      return j < dense.width ? row[j] - dense.centres[j] : 0;
    };
    for (size_t slot = 0, end = panels_ * kPanel, full = full_; slot < end; slot += 4) {
      const auto entry = [&](size_t slot) { return slot < full ? at(slot) : 0; };
      const size_t j = sources_[slot];
      const Four x = j + 4 <= dense.width
                         ? LoadVector<4>(row + j) - LoadVector<4>(dense.centres + j)
                         : Four{entry(slot), entry(slot + 1), entry(slot + 2), entry(slot + 3)};
      StoreVector(own + slot / kPanel * kPanelSize + slot % kPanel,
                  x + LoadVector<4>(&blanks_[slot]));
    }
    size_t rare = 0;
    uint32_t* const rare_slots = rare_slots_.data();
    double* const rare_values = rare_values_.data();
    for (size_t slot = full_, size = layout_.size; slot < size; ++slot) {
      const double x = at(slot);
      rare_slots[rare] = slot, rare_values[rare] = x, rare += x != 0;
    }
    Finish(rare, curvatures);
  }

  // Must follow the last row.
  SAGAPP_NOINLINE void Flush() {
    WithWidestVectors([&](auto size) {
      for (size_t pair = 0; pair < pairs_; ++pair) {
        for (size_t p = 0; p < panels_; ++p) {
          const double *from = &tile_[p * kPanelSize], *weights = &weights_[pair * kTile];
          double* const scaled = scaled_.data();
          for (size_t k = 0, end = held_ * kPanel; k < end; k += size) {
            StoreVector(scaled + k, weights[k / kPanel] * LoadVector<size>(from + k));
          }
          for (size_t slot = p * kPanel; slot < std::min(full_, (p + 1) * kPanel); slot += size) {
            double* sums = sums_.data() + (pair * stride_ + slot) * stride_;
            const double* left = scaled + slot % kPanel;
            size_t q = 0;
            for (; size == kPanel && q < p; q += 2) AddProduct<size, 2>(left, q, sums);
            for (; q <= p; ++q) AddProduct<size, kPanel / size>(left, q, sums);
          }
        }
      }
    });
    held_ = 0;
  }

  // Adds `share` times the sums to the lower triangle of a matrix whose row is slot · K + class.
  void AddTo(double* hessian, double share) const {
    const size_t count = layout_.margins, size = layout_.size * count;
    for (size_t i = 0; i < size; ++i) {
      for (size_t l = 0, k = i % count; l < count; ++l) {
        const size_t pair = std::max(k, l) * (std::max(k, l) + 1) / 2 + std::min(k, l);
        const double* sums = sums_.data() + (pair * stride_ + i / count) * stride_;
        for (size_t j = l; j <= i; j += count) hessian[i * size + j] += share * *sums++;
      }
    }
  }

 private:
  static constexpr size_t kTile = 64, kPanel = 8;  // A panel is kTile rows of kPanel slots.
  // One row more keeps the panels from competing for the same sets of the cache.
  static constexpr size_t kPanelSize = (kTile + 1) * kPanel;
  static constexpr uint32_t kScattered = UINT32_MAX;

  static Four* Fours(double* numbers) { return reinterpret_cast<Four*>(numbers); }

  // Ends a row whose full slots are in the tile, and which has so many rare entries.
  void Finish(size_t rare, const double* curvatures) {
    SetWeights(curvatures);
    double* const own = tile_.data() + held_ * kPanel;
    const uint32_t* const rare_slots = rare_slots_.data();
    const double* const rare_values = rare_values_.data();
    for (size_t pair = 0; rare && pair < pairs_; ++pair) {
      const double weight = weights_[pair * kTile + held_];
      for (size_t a = 0, panels = panels_, stride = stride_; a < rare; ++a) {
        double* sums = sums_.data() + (pair * stride + rare_slots[a]) * stride;
        const double factor = weight * rare_values[a];
        for (size_t p = 0; p < panels; ++p) {
          const Four* from = Fours(own + p * kPanelSize);
          Four* to = Fours(sums + p * kPanel);
          to[0] += factor * from[0], to[1] += factor * from[1];
        }
        for (size_t b = 0; b <= a; ++b) sums[rare_slots[b]] += factor * rare_values[b];
      }
    }
    if (++held_ == kTile) Flush();
  }

  // For K margins, the entries of diag(h) - h hᵀ / Σh.
  void SetWeights(const double* h) {
    const size_t count = layout_.margins;
    double* weights = weights_.data() + held_;
    if (count == 1) return void(*weights = *h);
    double total = 0;
    for (size_t k = 0; k < count; ++k) total += h[k];
    for (size_t k = 0; k < count; ++k, weights += kTile) {
      double others = 0;  // Taking h from the total would lose the digits of a sure row.
      for (size_t l = 0; l < count; ++l) others += l == k ? 0 : h[l];
      for (size_t l = 0; l < k; ++l, weights += kTile) *weights = -h[k] / total * h[l];
      *weights = h[k] / total * others;
    }
  }

  // kSize slots of one panel, times kVectors vectors of as many slots from panel q on.
  template <size_t kSize, size_t kVectors>
  void AddProduct(const double* left, size_t q, double* sums) const {
    const double* right = &tile_[q * kPanelSize];
    Vector<kSize> products[kSize][kVectors] = {};
    for (size_t r = 0; r < held_; ++r, left += kPanel, right += kPanel) {
#pragma GCC unroll 2
      for (size_t v = 0; v < kVectors; ++v) {
        const auto x = LoadVector<kSize>(right + v * (kSize == kPanel ? kPanelSize : kSize));
#pragma GCC unroll 8
        for (size_t i = 0; i < kSize; ++i) products[i][v] += left[i] * x;
      }
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < kSize; ++i) {
#pragma GCC unroll 2
      for (size_t v = 0; v < kVectors; ++v) {
        AddVector<kSize>(sums + i * stride_ + q * kPanel + v * kSize, products[i][v]);
      }
    }
  }

  const GramLayout& layout_;
  const size_t full_, panels_, stride_, pairs_;
  const Scratch<double> sums_, tile_, scaled_;
  std::vector<double> blanks_, weights_;
  std::vector<uint32_t> rare_slots_;
  std::vector<double> rare_values_;
  // For the first of four full slots: its column, if theirs lie side by side.
  std::vector<uint32_t> sources_;
  size_t held_ = 0;  // Rows in the tile.
};

}  // namespace sagapp
