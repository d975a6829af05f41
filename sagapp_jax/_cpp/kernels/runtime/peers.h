// The devices of a mesh, which run one kernel together, each on its own rows.
//
// All must make the same calls. They do if they decide only by what they share, since a sum has the
// same bits on each.
#pragma once

#include <algorithm>
#include <functional>
#include <span>
#include <stdexcept>

#include "runtime/team.h"

namespace sagapp {

class Peers {
 public:
  // `mail` has a letter for each device. swap() sends them, and puts each device's in its place.
  Peers(size_t count, size_t number, std::span<double> mail, std::function<void()> swap)
      : count(count), number(number), mail_(mail), swap_(std::move(swap)) {}
  Peers() = default;  // A device on its own.

  const size_t count = 1, number = 0;

  // Replaces each number by its sum over the devices.
  void Sum(std::span<double> numbers) const {
    if (count == 1) return;
    const size_t room = mail_.size() / count - 1;
    const bool split = count > 2 && numbers.size() > room;
    for (size_t at = 0, most = split ? count * room : room; at < numbers.size(); at += most) {
      const auto part = numbers.subspan(at, std::min(most, numbers.size() - at));
      split ? SumShares(part) : SumParts(part.size(), [&](size_t) { return part; });
    }
  }

  double Mean(double x) const { return Sum({&x, 1}), x / count; }

  // The last call. If one device has failed, the call that any other is in throws.
  void Leave(bool failed) const {
    if (count > 1) Swap(failed ? kFailed : kDone);
  }

  // Every device throws this after the same swap, so none must swap again.
  struct Parted : std::runtime_error {
    using std::runtime_error::runtime_error;
  };

 private:
  static constexpr double kDone = -1, kFailed = -2;

  // It follows a subject, which shows whether the devices are in step.
  double* Letter(size_t device) const { return &mail_[device * (mail_.size() / count) + 1]; }

  void Swap(double subject) const {
    for (size_t device = 0; device < count; ++device) Letter(device)[-1] = subject;
    swap_();
    for (size_t device = 0; device < count; ++device) {
      if (Letter(device)[-1] != kFailed) continue;
      throw Parted("device " + std::to_string(device) + " of the mesh failed");
    }
    for (size_t device = 0; device < count; ++device) {
      if (Letter(device)[-1] == subject) continue;
      throw Parted("the devices of the mesh are out of step: they need like CPUs and one release");
    }
  }

  // Each device gets the sum of its own part.
  void SumParts(size_t subject, auto&& part) const {
    for (size_t device = 0; device < count; ++device) {
      std::ranges::copy(part(device), Letter(device));
    }
    Swap(subject);
    const std::span<double> own = part(number);
    std::copy_n(Letter(0), own.size(), own.data());
    for (size_t device = 1; device < count; ++device) {
      const double* const theirs = Letter(device);
      for (size_t k = 0; k < own.size(); ++k) own[k] += theirs[k];
    }
  }

  // Each device adds up a share and sends it round, so the traffic does not grow with their number.
  void SumShares(std::span<double> numbers) const {
    const auto share = [&](size_t device) {
      const auto [begin, end] = Share(numbers.size(), device, count);
      return numbers.subspan(begin, end - begin);
    };
    SumParts(numbers.size(), share);
    for (size_t device = 0; device < count; ++device) {
      std::ranges::copy(share(number), Letter(device));
    }
    Swap(numbers.size());
    for (size_t device = 0; device < count; ++device) {
      std::copy_n(Letter(device), share(device).size(), share(device).data());
    }
  }

  std::span<double> mail_;
  std::function<void()> swap_;
};

}  // namespace sagapp
