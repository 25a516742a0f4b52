// A step whose keys lie in several partitions, in the form in which a cacheserver coordinates it.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "cacheserver/request/job.h"

namespace thermos {

enum class LockMode : uint8_t { kNone, kShared, kExclusive };

// It belongs to the loop that submits it. Until Finish or Fail, nothing may change it or what it
// views.
class SpanningStep {
 public:
  struct Use {
    Key key;
    LockMode mode = LockMode::kShared;
    bool watched = false;
  };

  struct Terms {
    // How long its client has waited already, and how much longer the step may take to commit.
    Duration waited{0};
    Duration patience = kMaxPatience;
    // If set, a failure that may pass ends the step at once, because its sender will try again.
    bool fails_fast = false;
    // As in Job::Terms.
    bool client_resends = false;
    size_t reply_room = SIZE_MAX;
    size_t max_reply_bytes = SIZE_MAX;
    size_t max_write_bytes = SIZE_MAX;
  };

  virtual const Program& program() const = 0;
  // Appends the reply of a step that would have to fetch more than `max_reply_bytes`.
  virtual void RefuseAsTooLarge(ByteBuffer& reply) const = 0;
  // Tries to set aside room for `bytes` in all.
  virtual bool Reserve(size_t bytes) = 0;
  // As in Job.
  virtual bool ClientHasGone() = 0;

  // One of these ends it, perhaps before the call that submits it returns.
  virtual void Finish(std::string_view reply) = 0;
  virtual void Fail(const Failure& failure) = 0;

  // Its home is the partition of this slot, whose primary must be this server unless the step may
  // have a remote home.
  Slot slot{};
  bool may_have_remote_home = false;
  // What it is known to use. That is locked and fetched at once, and the rest when it is needed.
  std::vector<Use> keys;
  LockMode whole_database = LockMode::kNone;
  // As in Step.
  Access access = Access::kNone;
  size_t bytes = 0;
  WatchId watch = WatchId::kNone;
  // Unless it is 0, each partition begins a snapshot for this reader at the step's instant.
  uint64_t snapshot = 0;
  Terms terms;

 protected:
  ~SpanningStep() = default;
};

}  // namespace thermos
