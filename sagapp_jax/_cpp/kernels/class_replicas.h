// The working set's coordinates with K classes, and a copy of them for each lane. A slot holds a
// column's weights and then its u_bar. The intercept has the last. replicas.h explains the rules.
#pragma once

#include <cmath>
#include <vector>

#include "classes.h"
#include "penalty.h"
#include "team.h"

namespace sagapp {

// One visit does w ← soft(w - ridge · w - drift · u_bar - kick · x · Δa, threshold).
struct alignas(32) Rates {
  double ridge, drift, kick, threshold;
};

class ClassReplicas {
 public:
  struct Column {
    double step, count, factor;
  };

  // describe(slot, w, u_bar) fills those two, and gives the Column.
  template <class F>
  ClassReplicas(Team& team, AnyClasses classes, size_t slots, size_t n, F&& describe)
      : team_(team),
        fours_(classes.fours()),
        slots_(slots),
        n_(n),
        columns_(slots),
        rates_(slots),
        marks_(2 * slots * fours_) {
    // A single lane works on the merged coordinates themselves.
    const size_t arrays = team.size() == 1 ? 1 : team.size() + 1;
    for (size_t k = 0; k < arrays; ++k) copies_.emplace_back(2 * slots * fours_);
    team_.ForEach(slots_, [&](size_t s) {
      Four* first = merged(s);
      columns_[s] = describe(s, first, first + fours_);
      for (size_t v = 0; v < 2 * fours_; ++v) {
        marks(s)[v] = first[v];
        for (size_t k = 0; k + 1 < arrays; ++k) copy(k)[2 * s * fours_ + v] = first[v];
      }
    });
  }

  Four* copy(size_t lane) const { return copies_[lane].data(); }
  Four* merged(size_t slot) const { return copies_.back().data() + 2 * slot * fours_; }
  const Rates* rates() const { return rates_.data(); }

  void SetScale(double scale, double l1, double l2) {
    team_.ForEach(slots_, [&](size_t s) {
      const auto [step, count, factor] = columns_[s];
      const double whole = scale * step * n_, visits = std::max(count, 1.0);
      const double drift = whole / (visits + whole * factor * l2);
      rates_[s] = {drift * factor * l2, drift, drift * (visits + 1) / n_, drift * factor * l1};
    });
  }

  void Merge(double share, bool sweep_ends, double immediacy) {
    constexpr double kFewVisits = 8;
    const double few = kFewVisits / share, held_back = sweep_ends ? 1 / immediacy - 1 : 0;
    const size_t lanes = copies_.size() - 1;
    if (lanes == 0 && held_back == 0) return;
    team_.ForEach(slots_, [&, few, held_back, lanes, fours = fours_](size_t s) {
      for (size_t v = 0, at = 2 * s * fours; v < fours; ++v, ++at) {
        Four &w = merged(s)[v], &u_bar = merged(s)[fours + v], &before = marks(s)[fours + v];
        if (lanes > 0) {
          Four moved{}, changed{}, low{}, high{}, visitors{};
          for (size_t lane = 0; lane < lanes; ++lane) {
            const Four own = copy(lane)[at], change = copy(lane)[at + fours] - u_bar;
            visitors += (own != w) | (change != 0) ? Four{} + 1 : Four{};
            moved += own - w, changed += change;
            LowerTo(low, own), RaiseTo(high, own);
          }
          const double count = std::max(columns_[s].count, 1.0);
          RaiseTo(visitors, Four{} + 1);
          w += moved * (few + count) / (few + count * visitors);
          w = ((w < 0) & (low == 0)) | ((w > 0) & (high == 0)) ? Four{} : w;
          u_bar += changed * (1.0 / lanes);
        }
        if (held_back != 0) before = u_bar += held_back * (u_bar - before);
        for (size_t lane = 0; lane < lanes; ++lane) {
          copy(lane)[at] = w, copy(lane)[at + fours] = u_bar;
        }
      }
    });
  }

  // Σ Δw² / step since the last call, for the unscaled steps.
  double Movement() {
    return team_.Sum(slots_, [&](size_t s) {
      Four sum{};
      for (size_t v = 0; v < fours_; ++v) {
        const Four moved = merged(s)[v] - marks(s)[v];
        sum += moved * moved, marks(s)[v] = merged(s)[v];
      }
      return SumOf(sum) / std::max(columns_[s].step, 1e-300);
    });
  }

  // Twin of ElasticNet.slack.
  template <class T>
  double Slack(const Penalty<T> penalty) {
    const double l1 = penalty.l1, l2 = penalty.l2;
    struct Sums {
      double value = 0, product = 0, excess = 0, largest = 0, free = 0;
    };
    std::vector<Sums> parts(team_.size());
    team_.Run([&, l1, l2](size_t lane) {
      const auto [begin, end] = Share(slots_ - 1, lane, team_.size());
      Four value{}, product{}, excess{}, largest{}, free{};
      for (size_t s = begin; s < end; ++s) {
        if (!(columns_[s].step > 0)) continue;
        const double factor = columns_[s].factor, inverse = 1 / factor;
        for (size_t v = 0; v < fours_; ++v) {
          const Four w = merged(s)[v], u = merged(s)[fours_ + v], size = w < 0 ? -w : w;
          if (!(factor > 0)) {
            free += size * (u < 0 ? -u : u);
            continue;
          }
          Four pull = -u * inverse;
          RaiseTo(pull, penalty.positive ? Four{} : -pull), RaiseTo(largest, pull);
          const Four over = pull > l1 ? pull - l1 : Four{};
          value += factor * size * (l1 + 0.5 * l2 * size);
          product += w * u, excess += factor * over * over;
        }
      }
      parts[lane] = {SumOf(value), SumOf(product), SumOf(excess), MaxOf(largest), SumOf(free)};
    });
    Sums all;
    for (const Sums& part : parts) {
      all.value += part.value, all.product += part.product, all.excess += part.excess;
      all.largest = std::max(all.largest, part.largest), all.free += part.free;
    }
    const double into_box = all.largest > l1 ? l1 / all.largest : 1, whole = all.excess / (2 * l2);
    const bool keep = l2 > 0 && (l1 == 0 || whole < 2 * (1 - into_box) * all.value);
    return all.free + all.value + (keep ? all.product + whole : into_box * all.product);
  }

 private:
  // The weights when the window began, and u_bar when the sweep did.
  Four* marks(size_t slot) const { return marks_.data() + 2 * slot * fours_; }

  Team& team_;
  size_t fours_, slots_;
  double n_;
  Scratch<Column> columns_;
  Scratch<Rates> rates_;
  Fours marks_;
  std::vector<Fours> copies_;
};

}  // namespace sagapp
