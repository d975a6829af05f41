// The group lasso's term on some unknowns. Twin of _problem/penalties/groups.py.
#pragma once

#include "newton/active_set.h"

namespace sagapp {

// radius · √(Σ (scale · value)² + outside). An unknown that is in no group has one of radius zero.
struct Group {
  struct Member {
    size_t place;  // Among the unknowns.
    double scale;
  };

  // A sum over the members of curvature · x² / 2 - pull · x, within their bounds.
  struct Parabola {
    double pull, curvature;
  };

  double radius = 0, outside = 0;
  std::vector<Member> members;

  // Takes value(place).
  double Norm(auto&& value) const {
    double sum = outside;
    for (const auto [place, scale] : members) sum += std::pow(scale * value(place), 2);
    return std::sqrt(sum);
  }

  // Of the term, with no rounding by its size, and its slope along the move at the end.
  std::pair<double, double> Change(auto&& from, auto&& move) const {
    if (radius == 0) return {};
    const double end = Norm([&](size_t u) { return from(u) + move(u); }), both = Norm(from) + end;
    double growth = 0, slope = 0;
    for (const auto [u, scale] : members) {
      growth += scale * scale * move(u) * (2 * from(u) + move(u));
      slope += scale * scale * move(u) * (from(u) + move(u));
    }
    return {both > 0 ? radius * growth / both : 0, end > 0 ? radius * slope / end : 0};
  }

  // The parabola that an unknown has at this value and slope, once its l1 is allowed for.
  static Parabola Shrunk(const Unknown& x, double value, double slope, double curvature) {
    const double pull = curvature * value - slope;
    return {pull - Clip(pull, -x.l1, x.l1), curvature};
  }

  // Writes the members' values that minimise the term plus the parabolas, and returns their norm.
  double Minimise(std::span<const Unknown> unknowns, std::span<const Parabola> parabolas,
                  std::vector<double>& values) const {
    constexpr double kLeastNorm = 1e-12;
    values.resize(members.size());
    // The squared ratio of the values' norm to the one that sets their ridge, and its derivative.
    const auto attempt = [&](double norm) {
      double sum = outside / (norm * norm), slope = sum / norm;
      for (size_t m = 0; m < members.size(); ++m) {
        const auto [place, scale] = members[m];
        const auto [pull, curvature] = parabolas[m];
        const double give = 1 / (curvature * norm + radius * scale * scale),
                     free = pull * norm * give;
        values[m] = Clip(free, unknowns[place].lower, unknowns[place].upper);
        const double term = std::pow(scale * values[m] / norm, 2);
        sum += term, slope += term * (values[m] == free ? curvature * give : 1 / norm);
      }
      return std::pair{sum, -2 * slope};
    };
    double high = outside;
    for (size_t m = 0; m < members.size(); ++m) {
      const Unknown& x = unknowns[members[m].place];
      values[m] = Clip(parabolas[m].pull / parabolas[m].curvature, x.lower, x.upper);
      high += std::pow(members[m].scale * values[m], 2);
    }
    high = std::sqrt(high);
    if (radius == 0 || !(high > 0)) return high;
    double low = kLeastNorm * high, norm = high;
    if (attempt(low).first <= 1) return std::ranges::fill(values, 0), 0;
    for (int trip = 0; trip < 60; ++trip) {  // One over the ratio is nearly straight.
      const auto [sum, slope] = attempt(norm);
      (sum > 1 ? low : high) = norm;
      const double next = norm + 2 * sum * (1 - std::sqrt(sum)) / slope;
      if (std::abs(sum - 1) <= 0x1p-50 || high - low <= 0x1p-50 * high) break;
      norm = next > low && next < high ? next : std::sqrt(low * high);
    }
    return norm;
  }
};

}  // namespace sagapp
