// Runs a kernel on a mesh. Twin of _primitives/sessions.py.
//
// Only XLA can reach the other devices, and only between two calls. So the kernel runs on a thread
// that pauses whenever it has mail, and a loop calls the handler again once that has been swapped.
// The thread runs only during such a call, and only if every buffer is where it was at the first.
#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>

#include "bind/call.h"

namespace sagapp {
namespace {

class Session {
 public:
  Session(const Call& call, Kernel kernel)
      : operands_(call.operands.text),
        results_(call.results.text),
        loss_(call.loss),
        parameters_(call.options.parameters.begin(), call.options.parameters.end()),
        call_(call),
        peers_(Connect(call)) {
    call_.operands.Rename(operands_), call_.results.Rename(results_);
    call_.loss = loss_, call_.options.parameters = parameters_, call_.peers = &peers_;
    thread_ = std::thread([this, kernel] { Serve(kernel); });
  }

  // Lets the kernel go on until it has mail or has ended, and says whether it has ended.
  bool Resume(const Call& call) {
    Call::Require(
        call.operands.SamePlaces(call_.operands) && call.results.SamePlaces(call_.results),
        "ticket", "is of a kernel whose buffers have moved");
    Pass(Turn::kKernel), Await(Turn::kHandler);
    if (ended_) thread_.join();
    return ended_;
  }

  std::exception_ptr error;

 private:
  enum class Turn { kHandler, kKernel };

  Peers Connect(const Call& call) {
    const size_t count = uint32_t(call.Scalar<int32_t>("devices"));
    const size_t number = uint32_t(call.Scalar<int32_t>("device"));
    const size_t words = call.Array<uint32_t>("mail").size();
    auto* const mail = reinterpret_cast<double*>(call.InOut<uint32_t>("mail", words));
    Call::Require(number < count && words >= 4 * count, "mail", "has no room for the devices");
    return {
        count, number, {mail, words / 2}, [this] { Pass(Turn::kHandler), Await(Turn::kKernel); }};
  }

  void Serve(Kernel kernel) {
    Await(Turn::kKernel);
    try {
      try {
        kernel(call_);
      } catch (const Peers::Parted&) {
        throw;
      } catch (...) {
        error = std::current_exception();
      }
      peers_.Leave(bool(error));
    } catch (...) {
      if (!error) error = std::current_exception();
    }
    ended_ = true;
    Pass(Turn::kHandler);
  }

  void Pass(Turn turn) {
    const std::lock_guard lock(mutex_);
    turn_ = turn, changed_.notify_all();
  }

  void Await(Turn turn) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return turn_ == turn; });
  }

  // The first call's attributes do not outlive it.
  const std::string operands_, results_, loss_;
  const std::vector<double> parameters_;
  Call call_;
  const Peers peers_;
  std::mutex mutex_;
  std::condition_variable changed_;
  Turn turn_ = Turn::kHandler;
  bool ended_ = false;
  std::thread thread_;
};

// A session whose loop is broken off, as by a lost process, stays here and never runs again.
struct Paused {
  std::mutex mutex;
  std::map<uint32_t, Session*> sessions;
  uint32_t last = 0;

  uint32_t Put(Session* session) {
    const std::lock_guard lock(mutex);
    while (++last == 0 || !sessions.emplace(last, session).second) continue;
    return last;
  }

  Session* Take(uint32_t ticket) {
    const std::lock_guard lock(mutex);
    const auto found = sessions.extract(ticket);
    Call::Require(!found.empty(), "ticket", "is of no kernel");
    return found.mapped();
  }
};

}  // namespace

void RunInSession(const Call& call, Kernel kernel) {
  static Paused* const paused = new Paused;
  uint32_t& ticket = *call.InOut<uint32_t>("ticket", 1);
  call.InOut<uint32_t>("mail", call.Array<uint32_t>("mail").size());
  Session* const session = ticket ? paused->Take(ticket) : new Session(call, kernel);
  if (!session->Resume(call)) return void(ticket = paused->Put(session));
  const std::exception_ptr error = session->error;
  delete session;
  ticket = 0;
  if (error) std::rethrow_exception(error);
}

}  // namespace sagapp
