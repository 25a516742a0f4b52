// What a client's command can do to keys.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "cacheserver/store/object.h"
#include "common/base/ids.h"

namespace thermos {

// All that a key holds but its value.
struct KeyInfo {
  static std::optional<KeyInfo> Of(const std::optional<Object>& object) {
    if (!object) return std::nullopt;
    return KeyInfo{object->value.size(), object->expires_at};
  }

  size_t value_bytes = 0;
  UnixMillis expires_at = kNeverExpires;
};

// The keys as one step sees them. Expired keys are absent. An Object that it returns is valid until
// the next call, which may take it, or views into it, as an argument.
class Keyspace {
 public:
  // The time by which this step judges expiry.
  virtual UnixMillis now() const = 0;

  virtual std::optional<Object> Find(std::string_view key) = 0;
  // Spares a step across partitions the fetching of the value.
  virtual std::optional<KeyInfo> Peek(std::string_view key) { return KeyInfo::Of(Find(key)); }

  // The caller has checked the limits on size. A key that is pinned stays so.
  virtual void Put(const Object& object) = 0;

  // Lays `bytes` over the key's value at `offset`, or else at its end, with zeros in any gap.
  // Returns the new length, or nothing if that would pass the limit on a value.
  virtual std::optional<size_t> Splice(std::string_view key, std::optional<size_t> offset,
                                       std::string_view bytes);

  // False if the key was absent.
  virtual bool Erase(std::string_view key) = 0;

  // Counts work that is about to be done, as bytes to copy. Only a buffer has a limit: past that it
  // returns false, and the command may end without a reply.
  virtual bool Spend(size_t /*work_bytes*/) { return true; }

 protected:
  ~Keyspace() = default;
};

// Hears of every change to a partition that a client could see. Called on the partition's loop.
class ChangeObserver {
 public:
  // `position` is the key's in a scan. `old` is what the key holds still, even if that has expired.
  virtual void BeforeChange(std::string_view key, uint32_t position,
                            const std::optional<Object>& old) = 0;
  // The partition has changed hands. No call follows.
  virtual void OnResign() = 0;

 protected:
  ~ChangeObserver() = default;
};

// What a scan does with keys that have expired and are not yet removed. Skipping one logs nothing,
// so a step with an earlier time, or a successor with a slower clock, may still find it.
enum class Expired : uint8_t { kSkip, kVisit };

// One partition, for one step. All that the step changes is replicated as one.
class PartitionKeyspace : public Keyspace {
 public:
  // It counts as no use of the key, and is right during a decode too.
  virtual bool IsPinned(std::string_view key) = 0;
  // False if the key is absent.
  virtual bool Unpin(std::string_view key) = 0;

  // Visits a few keys and returns the position of the next few, 0 after the last. `visit` must not
  // call the keyspace. Positions hold across resizing, sealing and failover.
  virtual uint32_t Scan(uint32_t position, Expired expired,
                        absl::FunctionRef<void(const Object&)> visit) = 0;

  // Counts keys that have expired and are not yet removed, too.
  virtual size_t Count() = 0;

  // The watch ends when the key changes or expires, the partition changes hands, or `watch` is
  // destroyed.
  virtual void Watch(std::string_view key, const std::shared_ptr<const WatchId>& watch) = 0;
  virtual bool IsWatched(std::string_view key, WatchId watch) = 0;

  // Tells `observer` of each change from now on, until it is destroyed. For steps that may Scan.
  virtual void Observe(const std::shared_ptr<ChangeObserver>& observer) = 0;

 protected:
  ~PartitionKeyspace() = default;
};

}  // namespace thermos
