// Threads of our own, since a handler must not block on XLA's pool. They sleep between calls:
// starting one takes as long as a pass over a small table.
#pragma once

#include <pthread.h>

#include <atomic>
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
    job_ = &job, lane_ = lane;
    Set(kBusy);
  }

  void Finish() const { AwaitChange(kBusy); }

 private:
  static constexpr int kFree = 0, kBusy = 1;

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
    state_ = state;
    state_.notify_all();
  }

  void AwaitChange(int old) const {
    // Jobs follow each other closely, and waking a sleeper takes longer than many of them.
    for (int spin = 0; spin < 1000 && state_ == old; ++spin) std::this_thread::yield();
    state_.wait(old);
  }

  void Serve() {
    for (;; Set(kFree)) AwaitChange(kFree), (*job_)(lane_);
  }

  std::atomic<int> state_{kFree};
  const std::function<void(size_t)>* job_;
  size_t lane_;
  Worker* next_;
};

}  // namespace sagapp
