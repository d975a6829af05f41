// The losses that are made of lines. Twin of _problem/losses/kinked.py.
#pragma once

#include "model/loss.h"

namespace sagapp {

class Kinked : public OneMargin<Kinked> {
 public:
  static constexpr bool kKinked = true;

  // The parameters are the sizes of the slopes below and above the label, the tube, and whether
  // the loss is flat on the label's own side.
  explicit Kinked(const LossOptions& options)
      : below_(options.Parameter(0)),
        above_(options.Parameter(1)),
        tube_(options.Parameter(2)),
        easy_(1 - options.Parameter(3)),
        width_(options.width),
        cutoff_(options.cutoff),
        steeper_(std::sqrt(1 + cutoff_ * cutoff_) - 1) {}

  double Value(double z, double y) const { return Derivative(z, y) * Beyond(z - y, tube_); }

  double Derivative(double z, double y) const {
    return (z - y > tube_ ? High(y) : 0) + (z - y < -tube_ ? Low(y) : 0);
  }

  double Conjugate(double a, double y) const { return a * y + tube_ * std::abs(a); }
  static double CurvatureAt(double, double) { return 0; }
  double Clipped(double a, double y) const { return Clip(a, Low(y), High(y)); }

  double Implicit(double z, double y, double a, double q) const {
    return Clipped(Beyond(z - y + q * a, tube_) * (1 / (q + 1e-300)), y);
  }

  // Of the rounded loss. `curvatures` come in as the rows' entries of the table.
  double ExpandRows(size_t count, const double* y, const double* weights, const double* z,
                    double least, double, double* slopes, double* curvatures) const {
    const auto expand = [&](auto kinks) {
      return SumOverRows(count, [=](const Kinked& loss, size_t r) {
        const double low = loss.Low(y[r]), high = loss.High(y[r]), weight = weights[r];
        const double size = (high - low) / (2 * kinks), middle = (high + low) / 2;
        const double dual = (curvatures[r] - weight * middle) / (weight > 0 ? weight * size : 1);
        double value = loss.Value(z[r], y[r]), slope = middle, curvature = 0;
        const auto add = [&](double side) {
          const double t = z[r] - y[r] + side * loss.tube_, square = loss.width_ * loss.width_;
          const double root = std::sqrt(t * t + square), both = 1 / (root * (root + std::abs(t)));
          const double inverse = (root + std::abs(t)) * both;
          const bool rounded = loss.cutoff_ * std::abs(t) < loss.width_;
          const double over = rounded ? square * root * both + loss.steeper_ * root : 0;
          const double lag = std::abs(t) - Clip(dual + side, -1.0, 1.0) * t;
          value += size * (rounded ? over - loss.cutoff_ * loss.width_ : 0);
          slope += size * (rounded ? (1 + loss.steeper_) * t * inverse : std::copysign(1.0, t));
          curvature += size * (over + lag) * inverse * inverse;
        };
        kinks == 1 ? add(0) : (add(-1), add(1));
        slopes[r] = weight * slope, curvatures[r] = weight * AtLeast(curvature, least);
        return weight * value;
      });
    };
    return tube_ > 0 ? expand(std::integral_constant<int, 2>{})
                     : expand(std::integral_constant<int, 1>{});
  }

 private:
  double Low(double y) const { return -below_ * (y < 0 ? easy_ : 1); }
  double High(double y) const { return above_ * (y > 0 ? easy_ : 1); }

  double below_, above_, tube_, easy_, width_, cutoff_, steeper_;
};

}  // namespace sagapp
