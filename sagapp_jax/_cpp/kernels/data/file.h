// A file of blocks, which may change or vanish while it is read.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>

namespace sagapp {

// Reads copy, and do not map: a file that shrinks or changes then cannot crash a kernel.
class File {
 public:
  File(std::string path, uint64_t size, int64_t changed, bool uncached)
      : path_(std::move(path)), size_(size), changed_(changed), uncached_(uncached) {
    descriptor_ = open(path_.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor_ < 0) Fail(std::strerror(errno));
  }
  File(const File&) = delete;
  ~File() { close(descriptor_); }

  void CheckUnchanged() const {
    struct stat status;
    if (fstat(descriptor_, &status) || uint64_t(status.st_size) != size_ ||
        status.st_mtime != changed_) {
      Fail("it has changed since make_problem read it");
    }
  }

  void Read(size_t position, size_t bytes, char* out) const {
    for (size_t done = 0; done < bytes;) {
      const ssize_t count = pread(descriptor_, out + done, bytes - done, position + done);
      if (count < 0 && errno == EINTR) continue;
      if (count <= 0) Fail(count ? std::strerror(errno) : "it is truncated");
      done += count;
    }
#ifdef POSIX_FADV_DONTNEED
    if (uncached_) posix_fadvise(descriptor_, position, bytes, POSIX_FADV_DONTNEED);
#endif
  }

  // Has the system start reading. It cuts a long request short, so this makes several.
  void Expect([[maybe_unused]] size_t position, [[maybe_unused]] size_t bytes) const {
#ifdef POSIX_FADV_WILLNEED
    constexpr size_t kRequest = 1 << 17;
    for (size_t at = 0; at < bytes; at += kRequest) {
      posix_fadvise(descriptor_, position + at, std::min(kRequest, bytes - at),
                    POSIX_FADV_WILLNEED);
    }
#endif
  }

 private:
  [[noreturn]] void Fail(const char* cause) const {
    throw std::runtime_error("cannot read " + path_ + ": " + cause);
  }

  std::string path_;
  uint64_t size_;
  int64_t changed_;
  bool uncached_;
  int descriptor_;
};

}  // namespace sagapp
