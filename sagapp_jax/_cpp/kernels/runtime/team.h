// Fork and join, and sums whose order does not depend on timing.
#pragma once

#include <algorithm>
#include <exception>
#include <numeric>
#include <vector>

#include "runtime/worker.h"

namespace sagapp {

struct Range {
  size_t begin, end;
};

// Part `part` of [0, count), cut into `parts` nearly equal ones.
inline Range Share(size_t count, size_t part, size_t parts) {
  return {count * part / parts, count * (part + 1) / parts};
}

// How many lanes pay for work on `entries` entries, if each lane costs `overhead` more.
inline size_t UsefulLanes(size_t threads, size_t entries, size_t overhead) {
  constexpr size_t kStartCost = 60'000;
  return std::clamp<size_t>(entries / (kStartCost + overhead), 1, std::max<size_t>(threads, 1));
}

// A compensated sum: the gap is a small difference of two of them.
struct alignas(kCacheLine) Total {
  double sum = 0, lost = 0;

  void Add(double x) {
    const double next = sum + (x - lost);
    lost = (next - sum) - (x - lost);
    sum = next;
  }
};

inline double Sum(const std::vector<Total>& totals) {
  double sum = 0;
  for (const Total& total : totals) sum += total.sum;
  return sum;
}

class Team {
 public:
  explicit Team(size_t lanes) : errors_(lanes) {
    while (workers_.size() + 1 < lanes) workers_.push_back(Worker::Hire());
  }

  size_t size() const { return errors_.size(); }

  // Calls body(lane) once for each lane, and passes on the first exception.
  template <class F>
  void Run(F&& body) {
    const std::function<void(size_t)> job = [&](size_t lane) {
      try {
        WithBestInstructions([&] { body(lane); });
      } catch (...) {
        errors_[lane] = std::current_exception();
      }
    };
    for (size_t k = 0; k < workers_.size(); ++k) workers_[k]->Start(job, k + 1);
    job(0);
    for (const auto& worker : workers_) worker->Finish();
    for (const auto& error : errors_) {
      if (error) std::rethrow_exception(error);
    }
  }

  // Calls visit(i) for each i below `count`.
  template <class F>
  void ForEach(size_t count, F&& visit) {
    Run([&](size_t lane) {
      const auto [begin, end] = Share(count, lane, size());
      for (size_t i = begin; i < end; ++i) visit(i);
    });
  }

  // Sums term(i) for each i below `count`, in an order that only the number of lanes decides.
  template <class F>
  double Sum(size_t count, F&& term) {
    std::vector<double> sums(size());
    Run([&](size_t lane) {
      const auto [begin, end] = Share(count, lane, size());
      double sum = 0;
      for (size_t i = begin; i < end; ++i) sum += term(i);
      sums[lane] = sum;
    });
    return std::accumulate(sums.begin(), sums.end(), 0.0);
  }

 private:
  std::vector<std::exception_ptr> errors_;
  std::vector<Worker::Hired> workers_;
};

}  // namespace sagapp
