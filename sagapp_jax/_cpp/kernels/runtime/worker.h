// Threads of our own, since a handler must not block on XLA's pool. They sleep between calls:
// starting one takes as long as a pass over a small table.
#pragma once

#include <pthread.h>
#include <sched.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>

#include "runtime/machine.h"

namespace sagapp {

class alignas(kCacheLine) Worker {
 public:
  struct Release {
    void operator()(Worker* worker) const {
      const std::lock_guard lock(Idle()->mutex);
      worker->next_ = std::exchange(Idle()->first, worker);
    }
  };
  using Hired = std::unique_ptr<Worker, Release>;

  static Hired Hire() {
    if (const std::lock_guard lock(Idle()->mutex); Worker* worker = Idle()->first) {
      Idle()->first = worker->next_;
      return Hired(worker);
    }
    auto worker = std::make_unique<Worker>();
    std::thread(&Worker::Serve, worker.get()).detach();
    return Hired(worker.release());
  }

  // `job` must not throw, and must last until Finish returns.
  void Start(const std::function<void(size_t)>& job, size_t lane) {
    job_ = &job, lane_ = lane, callers_core_ = Core();
    Set(kOffered);
  }

  // Does the job itself if the thread has not begun it, as on a busy machine.
  void Finish() {
    if (Claim(kFree)) return (*job_)(lane_);
    while (state_ == kBusy) AwaitChange(kBusy);
  }

 private:
  static constexpr int kFree = 0, kOffered = 1, kBusy = 2;

  struct Pool {
    std::mutex mutex;
    Worker* first = nullptr;
  };

  // Never freed, since the threads outlive it. A forked process has none of them.
  static Pool*& Idle() {
    static Pool* pool = (pthread_atfork(nullptr, nullptr, [] { Idle() = new Pool; }), new Pool);
    return pool;
  }

  void Set(int state) {
    {
      const std::lock_guard lock(mutex_);
      state_ = state;
    }
    changed_.notify_all();
  }

  bool Claim(int state) {
    int offered = kOffered;
    return state_.compare_exchange_strong(offered, state);
  }

  // Jobs follow each other closely, and waking a sleeper takes longer than many of them. It never
  // yields, which on a busy machine would give away milliseconds.
  void AwaitChange(int old) {
    const auto until = std::chrono::steady_clock::now() + std::chrono::microseconds(200);
    while (state_ == old && std::chrono::steady_clock::now() < until) Pause();
    if (state_ != old) return;
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return state_ != old; });
  }

  void Serve() {
    while (true) {
      AwaitChange(kFree);
      Leave(callers_core_);
      if (Claim(kBusy)) (*job_)(lane_), Set(kFree);
    }
  }

  static void Pause() {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
  }

#ifdef __linux__
  static int Core() { return sched_getcpu(); }

  // While XLA's idle threads spin, the system may wake this one on its caller's core, and leave it
  // there for longer than a small fit takes.
  static void Leave(int core) {
    cpu_set_t allowed;
    if (core < 0 || Core() != core || sched_getaffinity(0, sizeof(allowed), &allowed)) return;
    cpu_set_t others = allowed;
    CPU_CLR(core, &others);
    if (CPU_COUNT(&others) && !sched_setaffinity(0, sizeof(others), &others)) {
      sched_setaffinity(0, sizeof(allowed), &allowed);
    }
  }
#else
  static int Core() { return -1; }
  static void Leave(int) {}
#endif

  std::atomic<int> state_{kFree};
  const std::function<void(size_t)>* job_;
  size_t lane_;
  std::atomic<int> callers_core_{-1};
  std::mutex mutex_;
  std::condition_variable changed_;
  Worker* next_;
};

}  // namespace sagapp
