// Fork and join on threads of our own: a handler must not block on XLA's pool.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <functional>
#include <numeric>
#include <thread>
#include <vector>

#include "runtime/machine.h"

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
  constexpr size_t kStartCost = 100'000;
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
    try {
      for (size_t lane = 1; lane < lanes; ++lane)
        workers_.emplace_back([this, lane] { Serve(lane); });
    } catch (...) {
      Dismiss();
      throw;
    }
  }
  ~Team() { Dismiss(); }

  size_t size() const { return errors_.size(); }

  // Calls body(lane) once for each lane, and passes on the first exception.
  template <class F>
  void Run(F&& body) {
    job_ = [&](size_t lane) { WithBestInstructions([&] { body(lane); }); };
    busy_ = static_cast<int>(workers_.size());
    Announce();
    Work(0);
    for (int busy; (busy = busy_) != 0;) AwaitChange(busy_, busy);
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
  static void AwaitChange(const std::atomic<int>& value, int old) {
    // Jobs follow each other closely, and waking a sleeper takes longer than many of them.
    for (int spin = 0; spin < 500 && value == old; ++spin) std::this_thread::yield();
    value.wait(old);
  }

  void Announce() {
    ++round_;
    round_.notify_all();
  }

  void Work(size_t lane) {
    try {
      job_(lane);
    } catch (...) {
      errors_[lane] = std::current_exception();
    }
  }

  void Serve(size_t lane) {
    for (int seen = 0;; ++seen) {
      AwaitChange(round_, seen);
      if (!job_) return;
      Work(lane);
      if (--busy_ == 0) busy_.notify_one();
    }
  }

  void Dismiss() {
    job_ = nullptr;
    Announce();
    for (auto& worker : workers_) worker.join();
  }

  std::vector<std::exception_ptr> errors_;
  std::vector<std::thread> workers_;
  std::function<void(size_t)> job_;
  std::atomic<int> round_{0}, busy_{0};
};

}  // namespace sagapp
