// The columns whose Gram matrix and its factor are kept, and which are solved for exactly.
#pragma once

#include "newton/active_set.h"
#include "newton/gram.h"
#include "path/column_copy.h"
#include "path/row_model.h"

namespace sagapp {

// The cost of a block, in about nanoseconds, as columns are added to it.
template <class T>
class BlockCost {
 public:
  BlockCost(const Rows<T>& source, size_t margins) : source_(&source), k_(margins) {}

  static bool IsFull(const CopiedColumn<T>& column, size_t n) {
    return 4 * size_t{column.entries.size} >= n;
  }

  void Add(const CopiedColumn<T>& column) {
    const double share = double(column.entries.size) / source_->n;
    IsFull(column, source_->n) ? ++full_ : rare_ += share;
    unknowns_ += k_, entries_ += column.entries.size;
  }

  // Whether to turn the block's own columns into rows, rather than pick them out of the source.
  bool transposes() const { return !source_->dense && 3 * entries_ < source_->num_entries; }

  double ToBuild() const {
    const double n = source_->n, sparse = std::min(3 * entries_, 1.0 * source_->num_entries);
    const double read =
        source_->dense ? 0.5 * n * unknowns_ / k_ + source_->d : 2.5 * sparse + 8 * n;
    const double products =
        0.015 * (full_ + 4) * (full_ + 4) + rare_ * (3 + 0.06 * full_ + 0.6 * rare_);
    const double factor = unknowns_ * unknowns_ * (4 + 0.012 * unknowns_);
    return read + n * (2 + products) * k_ * (k_ + 1) / 2 + factor;
  }

  double ToSolve() const { return 0.3 * unknowns_ * unknowns_; }
  bool fits() const { return unknowns_ <= 2048; }

 private:
  const Rows<T>* source_;
  double k_, full_ = 0, rare_ = 0, unknowns_ = 0, entries_ = 0;
};

// Some columns of the copy as sparse rows, numbered by their places in the list. The intercept's is
// left empty.
template <class T>
class Transposed {
 public:
  Transposed(const Rows<T>& source, const ColumnCopy<T>& columns, std::span<const uint32_t> members)
      : offsets_(source.n + 2) {
    const auto each_entry = [&](auto&& visit) {
      for (uint32_t slot = 0; slot < members.size(); ++slot) {
        const auto& column = columns[members[slot]];
        if (column.origin < source.d)
          column.ForEachStored([&](size_t i, T x) { visit(i, slot, x); });
      }
    };
    each_entry([&](size_t i, uint32_t, T) { ++offsets_[i + 2]; });
    std::partial_sum(offsets_.begin(), offsets_.end(), offsets_.begin());
    const size_t size = offsets_.back() + 1;
    slots_ = Scratch<uint32_t>(size), values_ = Scratch<T>(size);
    each_entry([&](size_t i, uint32_t slot, T x) {
      const uint32_t at = offsets_[i + 1]++;
      slots_[at] = slot, values_[at] = x;
    });
    rows = {source.n,      members.size(),  size,          size, offsets_.data(),
            slots_.data(), offsets_.data(), values_.data()};
  }

  Rows<T> rows;

 private:
  std::vector<uint32_t> offsets_;
  Scratch<uint32_t> slots_;
  Scratch<T> values_;
};

template <class T>
class Block {
 public:
  // `members` are in the order of the copy. The matrix is for the model's present curvatures.
  Block(const Rows<T>& whole, const ColumnCopy<T>& columns, std::vector<uint32_t> members,
        RowModel& rows)
      : k_(rows.k),
        size_(members.size() * k_),
        slots_(columns.size(), -1),
        hessian_(size_ * size_),
        unknowns_(size_),
        solver_(hessian_.data(), unknowns_, kRidge / 2) {
    const auto is_full = [&](uint32_t j) { return BlockCost<T>::IsFull(columns[j], rows.n); };
    std::ranges::stable_partition(members, is_full);
    if (size_ == 0) return;
    BlockCost<T> cost(whole, k_);
    for (const uint32_t j : members) cost.Add(columns[j]);
    std::optional<Transposed<T>> own;
    const Rows<T>& source = cost.transposes() ? own.emplace(whole, columns, members).rows : whole;
    std::vector<uint32_t> origins;
    std::vector<double> blanks;
    for (const uint32_t j : members) {
      const auto& column = columns[j];
      const bool intercept = column.origin == whole.d;
      slots_[j] = origins.size(), factors_.push_back(column.l2);
      origins.push_back(intercept ? source.d : own ? origins.size() : column.origin);
      if (is_full(j)) blanks.push_back(intercept ? 1 : -column.moved);
    }
    const GramLayout layout{source.d, origins, blanks, k_};
    Gram gram(layout);
    WithBestInstructions([&] {
      for (size_t i = 0; i < source.n;) {
        const Run<T> run(source, i);
        gram.Add(run, rows.Curvatures(i, run.count));
        i += run.count;
      }
    });
    gram.Flush();
    std::fill_n(hessian_.data(), size_ * size_, 0.0);
    gram.AddTo(hessian_.data(), 1.0 / rows.n);
    for (size_t i = 0; i < size_; ++i) diagonal_.push_back(hessian_[i * size_ + i]);
    Mirror(hessian_.data(), size_);
  }

  // Null if the column is not a member.
  Unknown* Find(size_t j, size_t margin) {
    return slots_[j] < 0 ? nullptr : &unknowns_[slots_[j] * k_ + margin];
  }

  double Curvature(const Unknown* x) const { return diagonal_[x - unknowns_.data()]; }

  // Holds every unknown at zero, until it is set.
  void Clear() { std::ranges::fill(unknowns_, Unknown{}); }

  SAGAPP_NOINLINE void Minimise(double l2) {
    if (l2 != std::exchange(l2_, l2)) {
      for (size_t i = 0; i < size_; ++i) {
        hessian_[i * size_ + i] = (diagonal_[i] + l2 * factors_[i / k_]) * (1 + kRidge) + 1e-300;
      }
      solver_.ForgetFactor();
    }
    WithWidestVectors([&](auto) { solver_.Minimise(); });
  }

 private:
  static constexpr double kRidge = 1e-12;

  const size_t k_, size_;
  std::vector<int32_t> slots_;  // Of each column of the copy.
  const Scratch<double> hessian_;
  std::vector<double> diagonal_, factors_;  // The first is without l2, and the second multiply it.
  std::vector<Unknown> unknowns_;
  ActiveSet solver_;
  double l2_ = -1;
};

}  // namespace sagapp
