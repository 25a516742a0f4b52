// The commands between MULTI and EXEC.
#pragma once

#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "common/base/byte_buffer.h"
#include "common/redis/watch.h"

namespace thermos::redis {

class Transaction {
 public:
  // Copies the request. False if that would pass `max_bytes`, or the limit on words.
  bool Queue(const Invocation& invocation, size_t max_bytes);

  // A request was refused, so EXEC will be too. Nothing is kept from now on.
  void MarkFailed();
  bool has_failed() const { return has_failed_; }

  size_t size() const { return commands_.size(); }
  size_t held_bytes() const;
  const Footprint& footprint() const { return footprint_; }
  // The database of the commands that follow, if a SELECT has been queued.
  std::optional<Space> selected() const { return selected_; }

  // Call once, after the last Queue and before commands() and keyed().
  void Seal();
  std::span<const Invocation> commands() const { return commands_; }
  // Those of them that use data.
  std::span<const Invocation> keyed() const { return keyed_; }

  std::unique_ptr<Watch> watch;  // From EXEC on.

 private:
  bool has_failed_ = false;
  Footprint footprint_;
  std::optional<Space> selected_;
  ByteBuffer requests_;  // As a client would send them.
  size_t word_count_ = 0;
  std::vector<std::string_view> words_;
  std::vector<Invocation> commands_;
  std::vector<Invocation> keyed_;
};

}  // namespace thermos::redis
