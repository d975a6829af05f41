// The heavy parts of a Newton step, for one that adds up sums over the devices of a mesh.
// Twin of Parts in _primitives/plain/model_step.py.
#include <numeric>

#include "bind/problem.h"
#include "newton/active_set.h"
#include "newton/expansion.h"

namespace sagapp {

// A loss whose derivatives have already been found.
template <class T>
struct Given final : RowLoss {
  size_t count;
  bool is_coupled = false;
  const T *slopes = nullptr, *curvatures = nullptr;

  explicit Given(const Call& call) : count(call.options.margins) {}

  size_t margins() const override { return count; }
  bool coupled() const override { return is_coupled; }
  void AddOffsets(size_t, size_t, double*) const override {}
  void Extrapolate(size_t, size_t, const double*, const double*, double*) const override {}
  double Expand(size_t first, size_t rows, const double*, double, double* a,
                double* h) const override {
    std::copy_n(slopes + first * count, rows * count, a);
    for (size_t r = 0; r < rows; ++r) h[r * count] = curvatures[first + r];
    return 0;
  }
};

template <class T>
Rows<T> InMemory(const Call& call, std::vector<double>& centres) {
  return call.Has("extent") ? ReadDense<T>(call, centres) : ReadRows<T>(call);
}

SAGAPP_PRIMITIVE(margins) {
  std::vector<double> centres;
  const Rows<T> rows = InMemory<T>(call, centres);
  const size_t k = call.options.margins, n = rows.n + rows.padding, size = (rows.d + 1) * k;
  const T* const given = call.In<T>("weights", size);
  const std::vector<double> w(given, given + size);
  const Given<T> none(call);
  T* const margins = call.Out<T>("margins", n * k);
  std::fill(margins + rows.n * k, margins + n * k, 0);
  Expansion<T>(rows, none, 0, call.threads).WriteMargins(w.data(), margins);
}

SAGAPP_PRIMITIVE(column_moments) {
  std::vector<double> centres;
  const Rows<T> rows = InMemory<T>(call, centres);
  const size_t k = call.options.margins, n = rows.n + rows.padding, d = rows.d;
  Given<T> loss(call);
  loss.slopes = call.In<T>("slopes", n * k), loss.curvatures = call.In<T>("curvatures", n);
  Expansion<T> expansion(rows, loss, 0, call.threads);
  expansion.Start(std::vector<double>((d + 1) * k).data(), 0);
  std::copy_n(expansion.sums(0), (d + 1) * (k + 2), call.Out<T>("moments", (d + 1) * (k + 2)));
}

SAGAPP_PRIMITIVE(gram) {
  constexpr size_t kMostUnknowns = 1 << 13;
  std::vector<double> unused;
  const Rows<T> rows = InMemory<T>(call, unused);
  const std::span<const int32_t> chosen = call.Array<int32_t>("chosen");
  const size_t k = call.options.margins, room = chosen.size(), size = (room + 1) * k;
  const size_t width = std::min<size_t>(uint32_t(call.Scalar<int32_t>("width")), room);
  Call::Require(size <= kMostUnknowns, "chosen", "is too long");
  const T* const centres = call.In<T>("means", room);
  const int32_t* const is_full = call.In<int32_t>("full", room);

  // The kernel wants the full columns first, and centres only those. The intercept is one.
  std::vector<uint32_t> slots(width), columns;
  std::iota(slots.begin(), slots.end(), 0);
  std::ranges::sort(slots, {}, [&](uint32_t s) { return std::pair(!is_full[s], chosen[s]); });
  const size_t last = std::ranges::count_if(slots, [&](uint32_t s) { return is_full[s] != 0; });
  slots.insert(slots.begin() + last, room);
  std::vector<double> blanks;
  std::vector<bool> seen(rows.d);
  for (const uint32_t s : slots) {
    const uint32_t j = s == room ? rows.d : chosen[s];
    if (s < room && (j >= rows.d || seen[j])) CorruptIndex();
    if (s < room) seen[j] = true;
    if (columns.size() <= last) blanks.push_back(s == room ? 1 : -centres[s]);
    columns.push_back(j);
  }
  Given<T> loss(call);
  loss.is_coupled = k > 1;
  Expansion<T> expansion(rows, loss, columns.size(), call.threads);
  expansion.SetCurvatures(call.In<T>("curvatures", (rows.n + rows.padding) * k));
  const Scratch<double> lower = expansion.Hessian(columns, blanks);

  const size_t used = columns.size() * k;
  const auto at = [&](size_t i, size_t j) { return lower[std::max(i, j) * used + std::min(i, j)]; };
  const auto shift = [&](size_t i) -> double { return i / k > last ? centres[slots[i / k]] : 0; };
  T* const gram = call.Out<T>("gram", size * size);
  std::fill_n(gram, size * size, 0);
  for (size_t i = 0; i < used; ++i) {
    for (size_t j = 0; j < used; ++j) {
      const size_t b = last * k + i % k, c = last * k + j % k;
      gram[(slots[i / k] * k + i % k) * size + slots[j / k] * k + j % k] =
          at(i, j) - shift(i) * at(b, j) - shift(j) * (at(i, c) - shift(i) * at(b, c));
    }
  }
}

SAGAPP_PRIMITIVE(minimise) {
  const std::span<const int32_t> used = call.Array<int32_t>("used");
  const size_t room = used.size();
  const T* const whole = call.In<T>("hessian", room * room);
  const T* const x = call.In<T>("unknowns", 7 * room);
  std::vector<size_t> places;
  std::vector<Unknown> unknowns;
  for (size_t u = 0; u < room; ++u) {
    if (!used[u]) continue;
    const T* const own = x + 7 * u;
    places.push_back(u);
    unknowns.push_back({own[0], own[1], own[2], own[3], own[4], own[5], own[6]});
  }
  std::vector<double> hessian;
  for (const size_t i : places) {
    for (const size_t j : places) hessian.push_back(whole[i * room + j]);
  }
  const double ridge = call.Scalar<T>("ridge");
  WithWidestVectors([&](auto) { ActiveSet(hessian.data(), unknowns, ridge / 2).Minimise(); });
  T* const shift = call.Out<T>("shift", room);
  std::fill_n(shift, room, 0);
  for (size_t u = 0; u < places.size(); ++u) shift[places[u]] = unknowns[u].shift;
}

}  // namespace sagapp
