// Losses of the margin z and the label y. Twins of _problem/losses.py, which explains them.
#pragma once

#include <cmath>

#include "elementary.h"

namespace sagapp {

struct Logistic {
  static double Value(double z, double y) {
    const double t = y * z;
    return Log1pOfFraction(ExpOfNegative(-std::abs(t))) - (t > 0 ? 0 : t);
  }

  static double Derivative(double z, double y) { return -y * Miss(y * z); }

  static double Conjugate(double a, double y) {
    const double p = Clip(-y * a, 0.0, 1.0);
    return XLogX(p) + XLogX(1 - p);
  }

  static double CurvatureAt(double a) { return std::abs(a) * (1 - std::abs(a)); }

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

struct Squared {
  static double Value(double z, double y) { return 0.5 * (z - y) * (z - y); }
  static double Derivative(double z, double y) { return z - y; }
  static double Conjugate(double a, double y) { return a * (0.5 * a + y); }
  static double CurvatureAt(double) { return 1; }
  static double Implicit(double z, double y, double a, double q) {
    return (z - y + q * a) / (1 + q);
  }
};

}  // namespace sagapp
