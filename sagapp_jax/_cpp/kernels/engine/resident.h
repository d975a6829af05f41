// The order of a sweep when all the rows are packed at once: one shuffle, cut among the lanes.
#pragma once

#include "engine/sweep_plan.h"
#include "engine/sweep_steps.h"

namespace sagapp {

template <class T, class Index, class Margins>
class Resident {
 public:
  Resident(const Rows<T>& rows, const Samples<T>& samples, const Selection& chosen,
           const SweepPlan<T>& plan, size_t threads)
      : plan_(plan),
        margins_{samples.options.margins},
        extent_(samples.Extent(rows.n)),
        load_{chosen.Work(plan.peers.Mean(extent_)) * margins_.units(),
              chosen.width * margins_.units(), plan.merges},
        packers_(UsefulLanes(threads, rows.num_entries + 4 * rows.n * margins_.units(), 0)),
        team_(load_.Lanes(threads)),
        working_(margins_, rows.n, Room(rows, chosen).entries, Room(rows, chosen).values) {
    working_.whole_rows = chosen.whole_rows;
    if (chosen.in_place) working_.centres = rows.dense.centres;
    const Packer<T, Index> packer(chosen, rows.d, plan.steps, plan.intercept_step);
    packers_.Run([&](size_t lane) {
      rows.ForEach(lane, packers_.size(), [&](const Rows<T>& part, size_t first) {
        packer.Pack(part, samples.From(first), plan.table + first * margins_.count, nullptr,
                    working_, chosen.Before(rows, first));
      });
    });
  }

  Team& team() { return team_; }
  Team& packers() { return packers_; }
  size_t merges() const { return load_.Merges(team_.size()); }

  void Shuffle(uint64_t sweep) { sweep_ = sweep; }

  // Calls steps(working rows, stretch) for what a lane takes before this merge.
  void ForEachStretch(size_t lane, size_t merge, auto&& steps) const {
    const sagapp::Shuffle shuffle(plan_.key, sweep_, extent_);
    const size_t lanes = team_.size();
    steps(working_,
          {shuffle, Share(shuffle.span(), merge * lanes + lane, merges() * lanes), extent_});
  }

  // Calls visit(weight, step, slopes, mark). The mark is the row's entry of the table as
  // it was, which the visit brings up to date.
  void ForEachRow(Range range, auto&& visit) const {
    auto* const rows = working_.headers();
    T* const table = plan_.table;
    for (size_t i = range.begin; i < range.end; ++i) {
      visit(rows[i].weight, rows[i].step, working_.slopes(rows, i), table + i * margins_.count);
    }
  }

 private:
  static Place Room(const Rows<T>& rows, const Selection& chosen) {
    if (rows.dense || chosen.in_place) return chosen.Before(rows, rows.n);
    return {rows.n, rows.num_entries, rows.num_values};
  }

  const SweepPlan<T>& plan_;
  const Margins margins_;
  const size_t extent_;
  const Workload load_;
  Team packers_, team_;
  WorkingRows<T, Index, Margins> working_;
  uint64_t sweep_ = 0;
};

}  // namespace sagapp
