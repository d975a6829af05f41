// The sums of products that _solve/moments.py explains, and a root of their matrix.
#include <optional>

#include "bind/host.h"
#include "bind/problem.h"
#include "newton/cholesky.h"
#include "newton/gram.h"

namespace sagapp {

// Adds the chosen rows, each with its label as one more column.
void AddLabelled(const Rows<double>& rows, const double* labels, PerRow<double> weights,
                 std::span<const uint32_t> chosen, Gram& gram) {
  constexpr size_t kRows = 96, kAhead = 8;
  const size_t d = rows.d, stride = (d + 4) / 4 * 4;
  std::vector<double> values(rows.dense ? kRows * stride : 0), none(rows.dense ? stride : 0);
  std::vector<uint32_t> columns, offsets(kRows + 1);
  for (size_t first = 0; first < chosen.size(); first += kRows) {
    const size_t count = std::min(kRows, chosen.size() - first);
    double own[kRows];
    if (!rows.dense) values.clear(), columns.clear();
    for (size_t r = 0; r < count; ++r) {
      const size_t i = chosen[first + r];
      own[r] = weights[i];
      if (rows.dense) {
        Prefetch(rows.values +
                     chosen[std::min(first + r + kAhead, chosen.size() - 1)] * rows.dense.stride,
                 d);
        std::copy_n(rows.values + i * rows.dense.stride, d, &values[r * stride]),
            values[r * stride + d] = labels[i];
        continue;
      }
      rows[i].ForEach(
          1, [&](size_t j, double x) { columns.push_back(rows.Checked(j)), values.push_back(x); });
      columns.push_back(d), values.push_back(labels[i]), offsets[r + 1] = columns.size();
    }
    const DenseLayout layout = rows.dense ? DenseLayout{d + 1, stride, none.data()} : DenseLayout{};
    const Rows<double> part{count,          d + 1,          columns.size(),
                            values.size(),  offsets.data(), columns.data(),
                            offsets.data(), values.data(),  layout};
    for (size_t r = 0; r < count;) {
      const Run<double> run(part, r);
      gram.Add(run, own + r), r += run.count;
    }
  }
}

// "slots" orders the columns of [X y 1], and "blanks" is for the full ones: see GramLayout.
// "order" lists the rows part by part, and "ends" says where each part does. Each lower triangle of
// the "sums" must start as zero.
SAGAPP_EXPORT const char* sagapp_sum_products(const HostCall* host) {
  return Guarded(*host, [&](Call& call) {
    std::vector<double> unused;
    const Rows<double> rows =
        call.Has("extent") ? ReadDense<double>(call, unused) : ReadRows<double>(call);
    const size_t size = rows.d + 2;
    const std::span slots(call.In<uint32_t>("slots", size), size);
    const auto order = call.Array<uint32_t>("order"), ends = call.Array<uint32_t>("ends");
    const auto blanks = call.Array<double>("blanks");
    const double* const labels = call.In<double>("labels", rows.n);
    const PerRow<double> weights = call.EachRow<double>("weights", rows.n);
    double* const sums = call.Out<double>("sums", ends.size() * size * size);
    const bool sound = size < 1 << 16 && rows.width() == rows.d && !order.empty() &&
                       !ends.empty() && blanks.size() <= size && std::ranges::max(order) < rows.n &&
                       std::ranges::is_sorted(ends) && ends.back() <= order.size() &&
                       std::ranges::max(slots) < size &&
                       std::ranges::count(slots.subspan(blanks.size()), size - 1) == 0;
    if (!sound) CorruptIndex();
    const GramLayout layout{rows.d + 1, slots, {blanks.begin(), blanks.end()}, 1};
    Team team(UsefulLanes(call.threads, rows.num_entries * (1 + size / 32), size * size));
    for (size_t part = 0, begin = 0; part < ends.size(); begin = ends[part++]) {
      // Short sums keep the rounding small.
      constexpr size_t kLongest = 1 << 13;
      for (size_t first = begin; first < ends[part]; first += kLongest) {
        const auto some = order.subspan(first, std::min<size_t>(kLongest, ends[part] - first));
        std::vector<std::optional<Gram>> grams(team.size());
        team.Run([&](size_t lane) {
          const auto [from, to] = Share(some.size(), lane, team.size());
          AddLabelled(rows, labels, weights, some.subspan(from, to - from),
                      grams[lane].emplace(layout));
          grams[lane]->Flush();
        });
        for (const auto& gram : grams) gram->AddTo(sums + part * size * size, 1);
      }
    }
  });
}

// Cholesky's factor with pivots, of a matrix whose diagonal is at most one. It stops at a pivot of
// "least". The "factor" must start as zero, and gets a row for each of the matrix, in its order.
SAGAPP_EXPORT const char* sagapp_pivoted_factor(const HostCall* host) {
  return Guarded(*host, [&](Call& call) {
    const size_t size = uint32_t(call.Scalar<int32_t>("size"));
    const double *const matrix = call.In<double>("matrix", size * size),
                        least = call.Scalar<double>("least");
    double* const factor = call.Out<double>("factor", size * size);
    std::vector<double> left(size);
    for (size_t i = 0; i < size; ++i) left[i] = matrix[i * size + i];
    WithWidestVectors([&](auto) {
      for (size_t k = 0; k < size; ++k) {
        const size_t p = std::ranges::max_element(left) - left.begin();
        if (!(left[p] > least)) return;
        const double pivot = factor[p * size + k] = std::sqrt(std::exchange(left[p], -HUGE_VAL));
        for (size_t i = 0; i < size; ++i) {
          if (left[i] == -HUGE_VAL) continue;
          const double entry =
              (matrix[p * size + i] - Dot(factor + i * size, factor + p * size, k)) / pivot;
          factor[i * size + k] = entry, left[i] -= entry * entry;
        }
      }
    });
  });
}

}  // namespace sagapp
