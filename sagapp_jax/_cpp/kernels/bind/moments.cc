// The sums of products that _solve/moments.py explains, and a root of their matrix.
#include <optional>

#include "bind/host.h"
#include "bind/problem.h"
#include "newton/cholesky.h"
#include "newton/gram.h"

namespace sagapp {

// The rows of [X Y], where Y has `targets` columns.
struct Labelled {
  Rows<double> rows;
  size_t targets;
  const double* labels;
  PerRow<double> weights;
  size_t row_step, column_step;  // Of dense values.

  size_t width() const { return rows.d + targets; }

  // Calls visit(column, x) for each entry of row i.
  void ForEach(size_t i, auto&& visit) const {
    if (!rows.dense) rows[i].ForEach(1, [&](size_t j, double x) { visit(rows.Checked(j), x); });
    for (size_t j = 0; rows.dense && j < rows.d; ++j) {
      visit(j, rows.values[i * row_step + j * column_step]);
    }
    for (size_t k = 0; k < targets; ++k) visit(rows.d + k, labels[i * targets + k]);
  }

  void AddTo(Gram& gram, std::span<const uint32_t> chosen) const {
    constexpr size_t kRows = 96, kAhead = 8;
    const size_t d = rows.d, stride = (width() + 3) / 4 * 4;
    std::vector<double> values(rows.dense ? kRows * stride : 0), none(rows.dense ? stride : 0);
    std::vector<uint32_t> columns, offsets(kRows + 1);
    const DenseLayout layout =
        rows.dense ? DenseLayout{width(), stride, none.data()} : DenseLayout{};
    for (size_t first = 0; first < chosen.size(); first += kRows) {
      const size_t count = std::min(kRows, chosen.size() - first);
      double own[kRows];
      if (!rows.dense) values.clear(), columns.clear();
      for (size_t r = 0; r < count; ++r) {
        const size_t i = chosen[first + r];
        own[r] = weights[i];
        if (!rows.dense) {
          ForEach(i, [&](size_t j, double x) { columns.push_back(j), values.push_back(x); });
          offsets[r + 1] = columns.size();
          continue;
        }
        const size_t later = chosen[std::min(first + r + kAhead, chosen.size() - 1)];
        if (later != i + kAhead && column_step == 1) Prefetch(rows.values + later * row_step, d);
        const double* const from = rows.values + i * row_step;
        double* const to = values.data() + r * stride;
        size_t j = 0;
        for (; column_step == 1 && j + 4 <= d; j += 4) StoreVector(to + j, LoadVector<4>(from + j));
        for (; j < d; ++j) to[j] = from[j * column_step];
        to[d] = labels[i * targets];
        if (targets > 1) std::copy_n(labels + i * targets, targets, to + d);
      }
      const Rows<double> part{count,          width(),        columns.size(),
                              values.size(),  offsets.data(), columns.data(),
                              offsets.data(), values.data(),  layout};
      gram.Add(part, own);
    }
  }

  // Writes each column's weighted mean in the sample, and returns how many entries it has there.
  std::vector<size_t> Measure(std::span<const uint32_t> sample, double* means) const {
    std::vector<double> first(width()), row(width()), sums(width());
    std::vector<size_t> counts(width());
    // Measuring from a row makes the mean of a constant exact.
    ForEach(std::ranges::max(sample, {}, [&](size_t i) { return weights[i]; }),
            [&](size_t j, double x) { first[j] = x; });
    double total = 0;
    for (const size_t i : sample) {
      std::ranges::fill(row, 0), total += weights[i];
      ForEach(i, [&](size_t j, double x) { row[j] = x, ++counts[j]; });
      for (size_t j = 0; j < width(); ++j) sums[j] += weights[i] * (row[j] - first[j]);
    }
    for (size_t j = 0; j < width(); ++j) means[j] = first[j] + sums[j] / total;
    return counts;
  }
};

// The user's own array, whose rows have no padding. Only Labelled can read the result.
inline Rows<double> ReadHeld(const Call& call) {
  const int32_t* shape = call.In<int32_t>("shape", 2);
  if (shape[0] <= 0 || shape[1] <= 0) CorruptIndex();
  const size_t n = shape[0], d = shape[1];
  return {n, d, n * d, n * d, {}, {}, {}, call.In<double>("values", n * d), {d, d, nullptr}};
}

// Gives "centres" for [X Y], from a "sample" of rows, and for each part of the rows the "sums" of
// the products of [X Y 1] less them. "order" lists the rows part by part, and "ends" says where
// each part does. The centres of dense rows are not read.
SAGAPP_EXPORT const char* sagapp_sum_products(const HostCall* host) {
  return Guarded(*host, [&](Call& call) {
    std::vector<double> unused;
    const bool held = call.Has("shape"), turned = held && call.Flag("by_columns");
    const Rows<double> rows = held                 ? ReadHeld(call)
                              : call.Has("extent") ? ReadDense<double>(call, unused)
                                                   : ReadRows<double>(call);
    const auto labels = call.Array<double>("labels");
    const Labelled data{rows,
                        labels.size() / rows.n,
                        labels.data(),
                        call.EachRow<double>("weights", rows.n),
                        turned ? 1 : rows.dense.stride,
                        turned ? rows.n : 1};
    const size_t width = data.width(), size = width + 1;
    const auto order = call.Array<uint32_t>("order"), ends = call.Array<uint32_t>("ends");
    const auto sample = call.Array<uint32_t>("sample");
    double* const centres = call.Out<double>("means", width);
    double* const sums = call.Out<double>("sums", ends.size() * size * size);
    const auto in_range = [&](auto list) {
      return !list.empty() && std::ranges::max(list) < rows.n;
    };
    const bool sound = size < 1 << 16 && rows.width() == rows.d && data.targets > 0 &&
                       in_range(order) && in_range(sample) && !ends.empty() &&
                       std::ranges::is_sorted(ends) && ends.back() <= order.size();
    if (!sound) CorruptIndex();

    // Only the full columns are centred: see GramLayout.
    const std::vector<size_t> counts = data.Measure(sample, centres);
    std::vector<uint32_t> slots, rare;
    std::vector<double> blanks;
    for (size_t j = 0, fit_intercept = call.Flag("fit_intercept"); j < width; ++j) {
      const bool full = 4 * counts[j] >= sample.size();
      if (!(full && fit_intercept)) centres[j] = 0;
      full ? slots.push_back(j), blanks.push_back(-centres[j]) : rare.push_back(j);
    }
    slots.push_back(width), blanks.push_back(1),
        slots.insert(slots.end(), rare.begin(), rare.end());
    const GramLayout layout{width, slots, blanks, 1};

    Team team(UsefulLanes(call.threads, rows.num_entries * (1 + size / 32), size * size));
    for (size_t part = 0, begin = 0; part < ends.size(); begin = ends[part++]) {
      constexpr size_t kLongest = 1 << 13;  // Short sums keep the rounding small.
      std::vector<double> lower(size * size);
      for (size_t first = begin; first < ends[part]; first += kLongest) {
        const auto some = order.subspan(first, std::min<size_t>(kLongest, ends[part] - first));
        std::vector<std::optional<Gram>> grams(team.size());
        team.Run([&](size_t lane) {
          const auto [from, to] = Share(some.size(), lane, team.size());
          data.AddTo(grams[lane].emplace(layout), some.subspan(from, to - from));
          grams[lane]->Flush();
        });
        for (const auto& gram : grams) gram->AddTo(lower.data(), 1);
      }
      double* const own = sums + part * size * size;
      for (size_t a = 0; a < size; ++a) {
        for (size_t b = 0; b <= a; ++b) {
          own[slots[a] * size + slots[b]] = own[slots[b] * size + slots[a]] = lower[a * size + b];
        }
      }
    }
  });
}

// Cholesky's factor with pivots, of a matrix whose diagonal is at most one. It stops at a pivot of
// `least`, and has a row for each of the matrix, in its order.
std::vector<double> PivotedFactor(size_t size, auto&& matrix, double least) {
  std::vector<double> factor(size * size), left(size);
  for (size_t i = 0; i < size; ++i) left[i] = matrix(i, i);
  WithWidestVectors([&](auto) {
    for (size_t k = 0; k < size; ++k) {
      const size_t p = std::ranges::max_element(left) - left.begin();
      if (!(left[p] > least)) return;
      const double pivot = factor[p * size + k] = std::sqrt(std::exchange(left[p], -HUGE_VAL));
      for (size_t i = 0; i < size; ++i) {
        if (left[i] == -HUGE_VAL) continue;
        const double entry = (matrix(p, i) - Dot(&factor[i * size], &factor[p * size], k)) / pivot;
        factor[i * size + k] = entry, left[i] -= entry * entry;
      }
    }
  });
  return factor;
}

// From the "sums" of all parts but the one "left_out", gives a square [X Y] whose mean products are
// theirs: X as dense "values", and Y as "labels". With an intercept they are taken about the means,
// which are "shifts" away from the centres. "sizes" are the roots of their diagonal, or NaN for a
// column whose centre was so far off that it has cost digits.
SAGAPP_EXPORT const char* sagapp_root_of_products(const HostCall* host) {
  return Guarded(*host, [&](Call& call) {
    const auto sums = call.Array<double>("sums"), shifts = call.Array<double>("shifts");
    const size_t width = shifts.size(), size = width + 1, d = uint32_t(call.Scalar<int32_t>("d"));
    Call::Require(d < width, "d", "is out of range");
    const size_t stride = (d + 3) / 4 * 4, targets = width - d;
    double* const sizes = call.Out<double>("sizes", width);
    double* const values = call.Out<double>("values", width * stride);
    double* const labels = call.Out<double>("labels", width * targets);
    std::vector<double> total(size * size), inverses(width);
    const size_t left_out = call.Scalar<int32_t>("left_out");
    for (size_t part = 0; part < sums.size() / total.size(); ++part) {
      if (part == left_out) continue;
      for (size_t k = 0; k < total.size(); ++k) total[k] += sums[part * total.size() + k];
    }
    const double weight = total.back(), fit_intercept = call.Flag("fit_intercept");
    const auto product = [&](size_t i, size_t j) {
      return total[i * size + j] / weight - shifts[i] * shifts[j];
    };
    for (size_t j = 0; j < width; ++j) {
      shifts[j] = total[width * size + j] / weight * fit_intercept;
      sizes[j] = shifts[j] * shifts[j] <= 3 * product(j, j) ? std::sqrt(product(j, j)) : NAN;
      inverses[j] = sizes[j] > 0 ? 1 / sizes[j] : 0;
    }
    const std::vector<double> factor = PivotedFactor(
        width, [&](size_t i, size_t j) { return product(i, j) * inverses[i] * inverses[j]; },
        call.Scalar<double>("least"));
    for (size_t j = 0; j < width; ++j) {
      const double scale = sizes[j] * std::sqrt(width);
      for (size_t k = 0; k < width; ++k) {
        (j < d ? values[k * stride + j] : labels[k * targets + j - d]) =
            scale * factor[j * width + k];
      }
    }
  });
}

}  // namespace sagapp
