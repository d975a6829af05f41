// The squared, Huber and squared hinge losses. They share their kernels, which saves time to build.
#pragma once

#include "model/loss.h"

namespace sagapp {

class Quadratic : public OneMargin<Quadratic> {
 public:
  explicit Quadratic(const LossOptions& options)
      : curvature_(options.smoothness), bound_(options.Parameter(0)), easy_(options.Parameter(1)) {}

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
