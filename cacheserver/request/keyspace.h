// What a client's command can do to one partition.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "cacheserver/store/object.h"

namespace thermos {

// Becomes true when a watched key is written or erased, or its partition changes hands.
using ChangeFlag = std::atomic<bool>;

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

// One partition, for one step of a job. All that the step changes is replicated as one.
// Expired keys are absent. An Object that it returns is valid until the next call, which may take
// it, or views into it, as an argument.
class Keyspace {
 public:
  // The time by which this step judges expiry.
  virtual UnixMillis now() const = 0;

  virtual std::optional<Object> Find(std::string_view key) = 0;

  // The caller has checked the limits on size. A key that is pinned stays so.
  virtual void Put(const Object& object) = 0;

  // False if the key is absent.
  virtual bool Unpin(std::string_view key) = 0;

  // False if the key was absent.
  virtual bool Erase(std::string_view key) = 0;

  // Visits a few keys and returns the position of the next few, 0 after the last. `visit` must not
  // call the keyspace. Positions hold across resizing, sealing and failover.
  virtual uint32_t Scan(uint32_t position, Expired expired,
                        absl::FunctionRef<void(const Object&)> visit) = 0;

  // Counts keys that have expired and are not yet removed, too.
  virtual size_t Count() = 0;

  // Sets `flag` at the next change of `key`. The watch ends when the flag is destroyed.
  virtual void Watch(std::string_view key, const std::shared_ptr<ChangeFlag>& flag) = 0;

  // Tells `observer` of each change from now on, until it is destroyed. For steps that may Scan.
  virtual void Observe(const std::shared_ptr<ChangeObserver>& observer) = 0;

 protected:
  ~Keyspace() = default;
};

}  // namespace thermos
