// Losses of the margin z and the label y. Twins of _problem/losses.py, which explains them.
#pragma once

#include <cmath>

#include "elementary.h"

namespace sagapp {

// What sets one quadratic loss apart from another.
struct LossShape {
  double curvature, bound;
  bool hinged;
};

struct Logistic {
  explicit Logistic(LossShape) {}

  static double Value(double z, double y) {
    const double t = y * z;
    return Log1pOfFraction(ExpOfNegative(-std::abs(t))) - (t > 0 ? 0 : t);
  }

  static double Derivative(double z, double y) { return -y * Miss(y * z); }

  static double Conjugate(double a, double y) {
    const double p = Clip(-y * a, 0.0, 1.0);
    return XLogX(p) + XLogX(1 - p) + ((1 - (1 - p)) - p);  // The last is what 1 - p rounds away.
  }

  static double CurvatureAt(double a, double) { return std::abs(a) * (1 - std::abs(a)); }

  static double CurvatureNear(double, double y, double a, double) { return CurvatureAt(a, y); }

  static double Clipped(double a, double y) { return -y * Clip(-y * a, 0.0, 1.0); }

  static double ModelCurvature(double, double y, double a) {
    return CurvatureAt(Clip(a, -0.999, 0.999), y);
  }

  static double Implicit(double z, double y, double a, double q) {
    const double start = y * z, old = -y * a;
    double t = start;
    for (int trip = 0;; ++trip) {
      // Newton's step for t = start + q (Miss(t) - old), with the divisions merged into one.
      const double e = ExpOfNegative(-std::abs(t)), sum = 1 + e, miss = t > 0 ? e : 1;
      const double inverse = 1 / (sum * sum + q * e), shift = start - t - q * old;
      const double step = (shift * sum + q * miss) * sum * inverse;
      if (!(std::abs(step) >= 0.5)) return -y * (miss * sum - e * shift) * inverse;
      if (trip == 60) return -y * miss / sum;
      t = t * (t + step) < 0 ? 0 : t + step;
    }
  }

 private:
  // The probability of the wrong class, at the signed margin t.
  static double Miss(double t) {
    const double e = ExpOfNegative(-std::abs(t));
    return (t > 0 ? e : 1) / (1 + e);
  }
};

// The squared, Huber and squared hinge losses share their kernels, which halves the time to build.
class Quadratic {
 public:
  explicit Quadratic(LossShape shape)
      : curvature_(shape.curvature), bound_(shape.bound), easy_(shape.hinged ? 0 : shape.bound) {}

  double Value(double z, double y) const {
    const double r = Limited(z - y, y);
    return curvature_ * r * (z - y - 0.5 * r);
  }

  double Derivative(double z, double y) const { return curvature_ * Limited(z - y, y); }
  double Conjugate(double a, double y) const { return a * (0.5 / curvature_ * a + y); }

  double CurvatureAt(double a, double y) const {
    return (a > curvature_ * Low(y)) & (a < curvature_ * High(y)) ? curvature_ : 0;
  }

  // A row that only the rounding `blur` keeps out of the quadratic part counts as within it.
  double CurvatureNear(double z, double y, double, double blur) const {
    blur = easy_ == 0 ? 0 : blur;
    return CurvatureAt(Derivative(z - Clip(z - y, -blur, blur), y), y);
  }

  double Clipped(double a, double y) const { return curvature_ * Limited(a / curvature_, y); }

  double ModelCurvature(double z, double y, double a) const {
    return std::max(CurvatureAt(a, y), 0.01 * std::abs(a) / (std::abs(z - y) + 1e-300));
  }

  double Implicit(double z, double y, double a, double q) const {
    return curvature_ * Limited((z - y + q * a) / (1 + q * curvature_), y);
  }

 private:
  double Low(double y) const { return y < 0 ? -easy_ : -bound_; }
  double High(double y) const { return y > 0 ? easy_ : bound_; }
  double Limited(double residual, double y) const { return Clip(residual, Low(y), High(y)); }

  double curvature_, bound_, easy_;  // The last is the bound on the label's own side.
};

}  // namespace sagapp
