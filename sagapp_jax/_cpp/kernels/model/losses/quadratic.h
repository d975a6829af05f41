// The losses that are made of parabolas and lines. Sharing their kernels saves time to build.
#pragma once

#include "model/loss.h"

namespace sagapp {

class Quadratic : public OneMargin<Quadratic> {
 public:
  explicit Quadratic(const LossOptions& options)
      : curvature_(options.smoothness),
        bound_(options.Parameter(0)),
        easy_(options.Parameter(1)),
        tube_(options.Parameter(2)) {}

  double Value(double z, double y) const {
    const double whole = Beyond(z - y, tube_), r = Limited(whole, y);
    return curvature_ * r * (whole - 0.5 * r);
  }

  double Derivative(double z, double y) const {
    return curvature_ * Limited(Beyond(z - y, tube_), y);
  }
  double Conjugate(double a, double y) const {
    return a * (0.5 / curvature_ * a + y) + tube_ * std::abs(a);
  }

  double CurvatureAt(double a, double y) const {
    return (a > curvature_ * Low(y)) & (a < curvature_ * High(y)) & ((a != 0) | (tube_ == 0))
               ? curvature_
               : 0;
  }

  // A quadratic part narrower than the margin's rounding `blur` counts as that wide.
  double CurvatureNear(double z, double y, double, double blur) const {
    blur = AtLeast(blur - bound_, 0);
    return CurvatureAt(Derivative(z - Clip(z - y, -blur, blur), y), y);
  }

  double Clipped(double a, double y) const { return curvature_ * Limited(a / curvature_, y); }

  double Implicit(double z, double y, double a, double q) const {
    return curvature_ * Limited(Beyond(z - y + q * a, tube_) / (1 + q * curvature_), y);
  }

 private:
  double Low(double y) const { return y < 0 ? -easy_ : -bound_; }
  double High(double y) const { return y > 0 ? easy_ : bound_; }
  double Limited(double residual, double y) const { return Clip(residual, Low(y), High(y)); }

  double curvature_, bound_, easy_;  // The last is the bound on the label's own side.
  double tube_;
};

}  // namespace sagapp
