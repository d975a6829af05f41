// The working set's coordinates, with a copy for each lane. The intercept has the last slot.
#pragma once

#include <vector>

#include "engine/update.h"
#include "runtime/peers.h"

namespace sagapp {

template <class Margins>
class Replicas {
 public:
  using Unit = typename Margins::Unit;

  struct Column {
    double step, count, factor, ridge;  // The last is beyond the prox's l2.
  };

  // describe(slot, w, u_bar) fills those two, and gives the Column. If the slots are `limited`,
  // bound(slot, lower, upper) writes a number for each margin.
  Replicas(Team& team, const Peers& peers, Margins margins, SweepProx prox, bool limited,
           size_t slots, size_t merges, auto&& describe, auto&& bound)
      : team_(team),
        peers_(peers),
        margins_(margins),
        prox_(prox),
        slots_(slots),
        merges_(merges),
        columns_(slots),
        merged_(3 * slots * units()),
        marks_(slots * units()),
        trail_(merges > 1 ? slots * units() : 0),
        pooled_(peers.count > 1 ? 3 * slots * units() : 0),
        limit_units_(limited ? slots * (1 + 2 * units()) : 0),
        limits_{margins, nullptr, limited ? limit_units_.data() : nullptr} {
    for (size_t lane = 0; lane < team.size(); ++lane) copies_.emplace_back(slots * limits_.size());
    team_.ForEach(slots_, [&](size_t s) {
      Unit *own = w(s), *u_bar = own + units(), *before = u_bar + units();
      Column& column = columns_[s] = describe(s, own, u_bar);
      column.count = std::max(column.count, 1.0);
      column.factor = column.factor > SweepProx::kFree ? column.factor : SweepProx::kFree;
      for (size_t v = 0; v < units(); ++v) {
        before[v] = u_bar[v] /= column.factor, marks_.data()[s * units() + v] = own[v];
        if (merges > 1) trail_.data()[s * units() + v] = own[v];
      }
      if (!limited) return;
      for (size_t v = 0; v < 2 * units(); ++v) limits_.lower(s)[v] = Unit{};
      limits_.ridge(s) = prox.l2 + column.ridge / column.factor;
      bound(s, Numbers(limits_.lower(s)), Numbers(limits_.upper(s)));
    });
    if (merges > 1) Rank();
  }

  // On all devices.
  size_t lanes() const { return team_.size() * peers_.count; }

  Slots<Margins> copy(size_t lane) const {
    return {margins_, copies_[lane].data(), limits_.limits};
  }

  // The merged weights. After them come u_bar, and u_bar as it was when the sweep began.
  Unit* w(size_t slot) const { return merged_.data() + 3 * slot * units(); }

  // Fills the copies, with the steps multiplied by `scale`, for a problem of n rows.
  void Start(double scale, double n) {
    team_.ForEach(slots_, [&](size_t s) {
      const auto [step, count, factor, _] = columns_[s];
      const double length = scale * step * n * factor / count;
      const double ridge = s + 1 == slots_ ? 0 : limits_.limits ? limits_.ridge(s) : prox_.l2;
      const Rates rates{length / (1 + length * ridge), float(count + 1), float(1 / factor)};
      for (size_t lane = 0; lane < copies_.size(); ++lane) {
        for (size_t v = 0; v < 2 * units(); ++v) copy(lane).w(s)[v] = w(s)[v];
        copy(lane).rates(s) = rates;
      }
    });
  }

  // Follows that many stretches of a sweep. At its end, u_bar gets the changes that were held back.
  void Merge(size_t stretches, double relaxation) {
    const size_t due = ranks_.empty() ? slots_ : tier_ends_[std::countr_zero(stretches)];
    const auto each = [&](auto&& visit) {
      team_.ForEach(due, [&](size_t k) {
        const size_t s = ranks_.empty() ? k : ranks_[k];
        for (size_t v = 0; v < units(); ++v) visit(s, v, 3 * (k * units() + v));
      });
    };
    const bool ends = stretches == merges_;
    const double held_back = ends ? 1 / relaxation - 1 : 0;
    if (peers_.count == 1) {
      return each([&](size_t s, size_t v, size_t) { Settle(s, v, Tally(s, v), ends, held_back); });
    }
    Unit* const pooled = pooled_.data();
    each([&](size_t s, size_t v, size_t at) {
      const Changes own = Tally(s, v);
      pooled[at] = own.w, pooled[at + 1] = own.u_bar, pooled[at + 2] = own.visitors;
    });
    peers_.Sum({Numbers(pooled), Numbers(pooled + 3 * due * units())});
    each([&](size_t s, size_t v, size_t at) {
      Settle(s, v, {pooled[at], pooled[at + 1], pooled[at + 2]}, ends, held_back);
    });
  }

  // Σ Δw² / step since the last call, for the unscaled steps.
  double Movement() {
    return team_.Sum(slots_, [&](size_t s) {
      Unit sum{}, *mark = marks_.data() + s * units();
      for (size_t v = 0; v < units(); ++v) {
        sum += (w(s)[v] - mark[v]) * (w(s)[v] - mark[v]), mark[v] = w(s)[v];
      }
      return SumOf(sum) / std::max(columns_[s].step, 1e-300);
    });
  }

  // The penalty's part of the duality gap, at w and u_bar.
  double PenaltyGap() {
    std::vector<SweepProx::GapSums<Margins>> parts(team_.size());
    team_.Run([&, prox = prox_](size_t lane) {
      const auto [begin, end] = Share(slots_ - 1, lane, team_.size());
      auto sums = parts[lane];
      for (size_t s = begin; s < end; ++s) {
        for (size_t v = 0; v < units(); ++v) {
          const Unit slope = columns_[s].step > 0 ? w(s)[units() + v] : Unit{};
          if (!limits_.limits) {
            prox.AddToGap(sums, columns_[s].factor, w(s)[v], slope);
            continue;
          }
          prox.AddToGap(sums, columns_[s].factor, w(s)[v], slope, limits_.ridge(s),
                        limits_.lower(s)[v], limits_.upper(s)[v]);
        }
      }
      parts[lane] = sums;
    });
    return prox_.Gap(parts);
  }

 private:
  // Sums over the lanes. One that took the weight across zero counts as a little over one visitor.
  struct Changes {
    Unit w, u_bar, visitors;
  };

  static constexpr double kFewVisits = 4;

  size_t units() const { return margins_.units(); }

  // A column is merged after every few visits, so the cost follows the entries.
  size_t MergesOf(size_t slot) const {
    return std::bit_floor(size_t(Clip<double>(columns_[slot].count / kFewVisits, 1, merges_)));
  }

  // Tier t is merged after every 2^t stretches.
  void Rank() {
    const auto tier = [&](size_t s) { return std::countr_zero(merges_ / MergesOf(s)); };
    tier_ends_.resize(std::bit_width(merges_));
    for (size_t s = 0; s < slots_; ++s) ++tier_ends_[tier(s)];
    std::exclusive_scan(tier_ends_.begin(), tier_ends_.end(), tier_ends_.begin(), size_t{0});
    ranks_.resize(slots_);
    for (size_t s = 0; s < slots_; ++s) ranks_[tier_ends_[tier(s)]++] = s;
  }

  SAGAPP_INLINE Changes Tally(size_t s, size_t v) const {
    const Unit own = w(s)[v], u_bar = w(s)[units() + v], none{};
    Changes sum{};
    for (size_t lane = 0; lane < copies_.size(); ++lane) {
      const Unit theirs = copy(lane).w(s)[v], change = copy(lane).u_bar(s)[v] - u_bar;
      sum.visitors += (theirs != own) | (change != 0) ? none + 1 : none;
      sum.visitors += (own > 0 ? theirs < 0 : theirs > 0) ? none + 0x1p-24 : none;
      sum.w += theirs - own, sum.u_bar += change;
    }
    return sum;
  }

  // u_bar is averaged. Changes to w are added where each lane made only a few visits, and averaged
  // where each had time to settle it alone. That slows a steady drift, so momentum makes up for it.
  SAGAPP_INLINE void Settle(size_t s, size_t v, Changes sum, bool ends, double held_back) const {
    const double visits = columns_[s].count / MergesOf(s), few = kFewVisits * lanes();
    const Unit old = w(s)[v], visitors = (sum.visitors + 0x1p52) - 0x1p52, none{};
    const Unit share = (few + visits) / (few + visits * AtLeast(visitors, 1.0));
    Unit own = old + share * sum.w;
    // It must not cross zero unless a lane did.
    own = (visitors == sum.visitors) & (old > 0 ? own < 0 : own > 0) ? none : own;
    if (merges_ > 1) {
      Unit& last = trail_.data()[s * units() + v];
      const Unit ahead = ends ? own : own + (1 - share) * (own - last);
      last = own, own = (own > 0 ? ahead > 0 : (own < 0) & (ahead < 0)) ? ahead : none;
    }
    if (limits_.limits) own = limits_.Bounded(s, v, own);
    Unit u_bar = w(s)[units() + v] + sum.u_bar * (1.0 / lanes()), &before = w(s)[2 * units() + v];
    u_bar += held_back * (u_bar - before);
    w(s)[v] = own, w(s)[units() + v] = u_bar, before = ends ? u_bar : before;
    for (size_t lane = 0; lane < copies_.size(); ++lane) {
      copy(lane).w(s)[v] = own, copy(lane).u_bar(s)[v] = u_bar;
    }
  }

  Team& team_;
  const Peers& peers_;
  const Margins margins_;
  const SweepProx prox_;
  const size_t slots_, merges_;
  Scratch<Column> columns_;
  Units<Margins> merged_, marks_;
  Units<Margins> trail_;  // Each weight at its last merge, before it was carried on.
  Units<Margins> pooled_, limit_units_;
  const Slots<Margins> limits_;  // It has no coordinates.
  std::vector<Units<Margins>> copies_;
  std::vector<uint32_t> ranks_;  // The slots by tier. It is empty if there is only one.
  std::vector<size_t> tier_ends_;
};

}  // namespace sagapp
