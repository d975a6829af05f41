// Sums the Hessian of the loss on a working set, a run of rows at a time.
//
// Full columns, which have the first slots, are centred and multiplied a tile of rows at a time.
// The others are taken entry by entry. With K margins there is a matrix for each pair of classes.
#pragma once

#include <span>
#include <vector>

#include "data/samples.h"

namespace sagapp {

struct GramLayout {
  static constexpr size_t kTile = 96, kPanel = 8;  // A panel is kTile rows of kPanel slots.
  // One row more keeps the panels from competing for the same sets of the cache.
  static constexpr size_t kPanelSize = (kTile + 1) * kPanel;

  // Where a sparse row's entry goes. One that is not full has a place in a spare panel.
  struct Target {
    uint32_t place;
    uint16_t slot, is_rare;
  };

  // `columns` has the column of each slot, which is d for the intercept. `blanks` has what each
  // full slot holds in a row that has no entry there: minus its centre, and one for the intercept.
  GramLayout(size_t d, std::span<const uint32_t> columns, std::vector<double> blanks,
             size_t margins)
      : columns(columns),
        blanks(std::move(blanks)),
        full(this->blanks.size()),
        panels((full + kPanel - 1) / kPanel),
        margins(margins),
        targets(d) {
    this->blanks.resize(std::max({panels * kPanel, columns.size(), size_t{1}}));
    for (size_t j = 0; j < d; ++j) targets[j] = {Place(panels * kPanel + j % kPanel), 0, 0};
    for (size_t slot = 0; slot < columns.size(); ++slot) {
      if (columns[slot] == d) continue;
      Target& target = targets[columns[slot]];
      target = {slot < full ? Place(slot) : target.place, uint16_t(slot), slot >= full};
    }
  }

  static uint32_t Place(size_t slot) { return slot / kPanel * kPanelSize + slot % kPanel; }

  std::span<const uint32_t> columns;
  std::vector<double> blanks;  // It goes on with zeros, so that any slot may be looked up.
  size_t full, panels, margins;
  std::vector<Target> targets;
};

class Gram {
 public:
  explicit Gram(const GramLayout& layout)
      : layout_(layout),
        size_(layout.columns.size()),
        stride_((size_ + kPanel - 1) / kPanel * kPanel),
        pairs_(layout.margins * (layout.margins + 1) / 2),
        sums_(pairs_ * stride_ * stride_),
        tile_((layout.panels + 1) * kPanelSize),
        scaled_(kTile * kPanel),
        weights_(pairs_ * kTile) {
    std::fill_n(sums_.data(), pairs_ * stride_ * stride_, 0.0);
  }

  // `curvatures` are as RowLoss gives them.
  template <class T>
  void Add(const Run<T>& run, const double* curvatures) {
    const size_t count = run.count;
    const auto none = [](double h) { return h == 0; };
    if (std::all_of(curvatures, curvatures + count * layout_.margins, none)) return;
    if (held_ + count > kTile) Flush();
    SetWeights(curvatures, count);
    run.tile.layout ? Spread(run.tile) : Spread(run.rows, count);
    if (ends_[count] > 0) AddRare(count);
    held_ += count;
  }

  // All these rows, for one margin.
  template <class T>
  void Add(const Rows<T>& rows, const double* curvatures) {
    for (size_t i = 0; i < rows.n;) {
      const Run<T> run(rows, i);
      Add(run, curvatures + i), i += run.count;
    }
  }

  // Must follow the last row.
  SAGAPP_NOINLINE void Flush() {
    WithWidestVectors([&](auto size) {
      for (size_t pair = 0; pair < pairs_; ++pair) {
        for (size_t p = 0; p < layout_.panels; ++p) {
          const double *from = &tile_[p * kPanelSize], *weights = &weights_[pair * kTile];
          double* const scaled = scaled_.data();
          for (size_t k = 0, end = held_ * kPanel; k < end; k += size) {
            StoreVector(scaled + k, weights[k / kPanel] * LoadVector<size>(from + k));
          }
          const size_t end = std::min(layout_.full, (p + 1) * kPanel);
          for (size_t slot = p * kPanel; slot < end; slot += size) {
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
    const size_t count = layout_.margins, size = size_ * count;
    for (size_t i = 0; i < size; ++i) {
      for (size_t l = 0, k = i % count; l < count; ++l) {
        const size_t pair = std::max(k, l) * (std::max(k, l) + 1) / 2 + std::min(k, l);
        const double* sums = sums_.data() + (pair * stride_ + i / count) * stride_;
        for (size_t j = l; j <= i; j += count) hessian[i * size + j] += share * *sums++;
      }
    }
  }

 private:
  static constexpr size_t kTile = GramLayout::kTile, kPanel = GramLayout::kPanel;
  static constexpr size_t kPanelSize = GramLayout::kPanelSize, kRows = Run<double>::kRows;

  void MakeRoom(size_t entries) {
    if (entries > rare_slots_.size())
      rare_slots_.resize(2 * entries), rare_values_.resize(2 * entries);
  }

  // These two put the rows' full slots in the tile, and list their rare entries.
  template <class T>
  void Spread(const Row<T>* rows, size_t count) {
    double* const tile = tile_.data() + held_ * kPanel;
    MakeRoom(rows[count - 1].columns + rows[count - 1].size - rows[0].columns + 1);
    uint32_t* const rare_slots = rare_slots_.data();
    double* const rare_values = rare_values_.data();
    const GramLayout::Target* const targets = layout_.targets.data();
    const double* const blanks = layout_.blanks.data();
    for (size_t slot = 0; slot < layout_.panels * kPanel; slot += 4) {
      double* const to = tile + GramLayout::Place(slot);
      const auto blank = LoadVector<4>(blanks + slot);
      for (size_t r = 0; r < count; ++r) StoreVector(to + r * kPanel, blank);
    }
    // Whether an entry is full, rare or left out cannot be predicted, so no branch asks.
    for (size_t r = 0, rare = 0; r < count; ends_[++r] = rare) {
      double* const own = tile + r * kPanel;
      const Row<T> row = rows[r];
      const auto put = [&](GramLayout::Target target, double x, double blank) {
        own[target.place] = x + blank;
        rare_slots[rare] = target.slot, rare_values[rare] = x, rare += target.is_rare;
      };
      const size_t apart = !row.uniform;
      size_t k = 0;
      for (; k + 2 <= row.size; k += 2) {
        const auto a = targets[row.columns[k]], b = targets[row.columns[k + 1]];
        const double xa = row.values[k * apart], xb = row.values[(k + 1) * apart];
        const double ba = blanks[a.slot], bb = blanks[b.slot];
        put(a, xa, ba), put(b, xb, bb);
      }
      if (k < row.size) {
        const auto a = targets[row.columns[k]];
        put(a, row.values[k * apart], blanks[a.slot]);
      }
    }
  }

  template <class T>
  void Spread(const Tile<T> rows) {
    const DenseLayout dense = rows.layout;
    const uint32_t* const columns = layout_.columns.data();
    const size_t full = layout_.full, count = rows.count;
    for (size_t slot = 0; slot < layout_.panels * kPanel; slot += 4) {
      double* const to = tile_.data() + held_ * kPanel + GramLayout::Place(slot);
      // A slot with no column reads the one after the slot before it, or the first, times zero.
      size_t j[4];
      Vector<4> real, centres;
      for (size_t k = 0; k < 4; ++k) {
        real[k] = slot + k < full && columns[slot + k] < dense.width;
        j[k] = real[k] ? columns[slot + k] : k && j[k - 1] + 1 < dense.stride ? j[k - 1] + 1 : 0;
        centres[k] = dense.centres[j[k]];
      }
      const auto fill = [&, blank = LoadVector<4>(&layout_.blanks[slot])](auto load) {
        for (size_t r = 0; r < count; ++r) {
          StoreVector(to + r * kPanel, (load(rows.row(r)) - centres) * real + blank);
        }
      };
      if (j[1] == j[0] + 1 && j[2] == j[0] + 2 && j[3] == j[0] + 3) {
        fill([at = j[0]](const T* row) { return LoadVector<4>(row + at); });
      } else {
        fill([&](const T* row) { return Vector<4>{row[j[0]], row[j[1]], row[j[2]], row[j[3]]}; });
      }
    }
    for (size_t k = 0; k < count * dense.stride; k += kCacheLine / sizeof(T)) {
      PrefetchFar(rows.row(count) + k);
    }
    MakeRoom(count * (size_ - full) + 1);
    uint32_t* const rare_slots = rare_slots_.data();
    double* const rare_values = rare_values_.data();
    for (size_t r = 0, rare = 0, size = size_; r < count; ends_[++r] = rare) {
      for (size_t slot = full; slot < size; ++slot) {
        const double x = rows.row(r)[columns[slot]] - dense.centres[columns[slot]];
        rare_slots[rare] = slot, rare_values[rare] = x, rare += x != 0;
      }
    }
  }

  SAGAPP_NOINLINE void AddRare(size_t count) {
    WithWidestVectors([&](auto size) {
      const uint32_t* const slots = rare_slots_.data();
      const double* const values = rare_values_.data();
      const size_t panels = layout_.panels, stride = stride_;
      for (size_t pair = 0; pair < pairs_; ++pair) {
        double* const matrix = sums_.data() + pair * stride * stride;
        for (size_t r = 0; r < count; ++r) {
          const double* const own = tile_.data() + (held_ + r) * kPanel;
          const double weight = weights_[pair * kTile + held_ + r];
          const size_t first = ends_[r], end = weight == 0 ? first : ends_[r + 1];
          for (size_t a = first; a < end; ++a) {
            double* const sums = matrix + slots[a] * stride;
            const double factor = weight * values[a];
            for (size_t p = 0; p < panels; ++p) {
              for (size_t k = 0; k < kPanel; k += size) {
                AddVector<size>(sums + p * kPanel + k,
                                factor * LoadVector<size>(own + p * kPanelSize + k));
              }
            }
          }
          // Two rows of the matrix share each reading of the entries.
          size_t a = first + (end - first) % 2;
          if (a > first)
            matrix[slots[first] * (stride + 1)] += weight * values[first] * values[first];
          for (; a < end; a += 2) {
            double *const one = matrix + slots[a] * stride, *const two =
                                                                matrix + slots[a + 1] * stride;
            const double f = weight * values[a], g = weight * values[a + 1];
            for (size_t b = first; b <= a; ++b) {
              const size_t slot = slots[b];
              const double x = values[b], u = one[slot] + f * x, v = two[slot] + g * x;
              one[slot] = u, two[slot] = v;
            }
            two[slots[a + 1]] += g * values[a + 1];
          }
        }
      }
    });
  }

  // For K margins, the entries of diag(h) - h hᵀ / Σh.
  void SetWeights(const double* h, size_t rows) {
    const size_t count = layout_.margins;
    if (count == 1) return void(std::copy_n(h, rows, weights_.data() + held_));
    for (size_t r = 0; r < rows; ++r, h += count) {
      double *weights = weights_.data() + held_ + r, total = 0;
      for (size_t k = 0; k < count; ++k) total += h[k];
      for (size_t k = 0; k < count; ++k, weights += kTile) {
        double others = 0;  // Taking h from the total would lose the digits of a sure row.
        for (size_t l = 0; l < count; ++l) others += l == k ? 0 : h[l];
        const double share = total > 0 ? h[k] / total : 0;
        for (size_t l = 0; l < k; ++l, weights += kTile) *weights = -share * h[l];
        *weights = share * others;
      }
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
  const size_t size_, stride_, pairs_;
  const Scratch<double> sums_, tile_, scaled_;
  std::vector<double> weights_;
  std::vector<uint32_t> rare_slots_;
  std::vector<double> rare_values_;
  size_t ends_[kRows + 1] = {};  // Of each row's rare entries, after a zero.
  size_t held_ = 0;              // Rows in the tile.
};

}  // namespace sagapp
