// What a client's command can do to keys.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/functional/function_ref.h"
#include "cacheserver/request/paging.h"
#include "common/base/ids.h"
#include "common/map/keyspace_events.h"

namespace thermos {

// All that a key holds but its value.
struct KeyInfo {
  static std::optional<KeyInfo> Of(const std::optional<Object>& object) {
    if (!object) return std::nullopt;
    return KeyInfo{object->is_head ? PageBytesOf(*object) : RawValueBytes(*object),
                   object->expires_at, object->type};
  }

  size_t string_bytes = 0;  // Only for a string.
  UnixMillis expires_at = kNeverExpires;
  ObjectType type = ObjectType::kString;
};

// How much a key is used, as far as the heat filter can tell, and how much memory it uses.
struct KeyUse {
  // The size of a large key is estimated from so many of its pages.
  static constexpr size_t kSampledPages = 64;

  Duration idle{0};          // At least.
  std::optional<int> count;  // Empty where keys are ranked by recency.
  size_t bytes = 0;          // Uncompressed, with its pages.
};

// The keys and pages as one step sees them. Expired keys are absent. An Object that it returns is
// valid until the next Put or Erase, which may take it, or views into it, as an argument.
class Keyspace {
 public:
  // The time by which this step judges expiry.
  virtual UnixMillis now() const = 0;
  virtual const Paging& paging() const = 0;

  virtual std::optional<Object> Find(Key key) = 0;
  // Says that nothing views the key's value any more. That frees it, if it was decompressed.
  virtual void Release(Key /*key*/) {}
  // Like Find, but it does not fetch or decompress the value.
  virtual std::optional<KeyInfo> Peek(Key key) { return KeyInfo::Of(Find(key)); }
  // For a key that the step writes. Asking does not count as a use of the key, and is right during
  // a decode too.
  virtual bool IsPinned(Key key) = 0;

  // The caller has checked the limits on size. A key that is pinned stays so. When a head is
  // replaced or erased, its pages go too, unless the step leaves that head under some key.
  virtual void Put(const Object& object) = 0;
  // False if the key was absent.
  virtual bool Erase(Key key) = 0;

  // Counts work that is about to be done, as bytes to copy. Only a buffer has a limit: past that it
  // returns false, and the command may end without a reply.
  virtual bool Spend(size_t /*work_bytes*/) { return true; }

  // Publishes an event on the key with the step's changes, if its class is wanted.
  KeyspaceEvents events() const { return events_; }
  void set_events(KeyspaceEvents events) { events_ = events; }
  void Notify(Key key, char event_class, std::string_view event) {
    if (events_.Includes(event_class)) AddEvent(key, event);
  }

  // While `touches` is set, each key that is stored or erased is appended to it.
  struct Touch {
    OwnedKey key;
    bool erases = false;
  };
  std::vector<Touch>* touches = nullptr;

 protected:
  ~Keyspace() = default;

  virtual void AddEvent(Key /*key*/, std::string_view /*event*/) {}
  void NoteTouch(Key key, bool erases) const {
    if (touches != nullptr && !key.is_page()) touches->push_back({OwnedKey(key), erases});
  }

 private:
  KeyspaceEvents events_;
};

// Hears of every change to a partition that a client could see. Called on the partition's loop.
class ChangeObserver {
 public:
  // Gives `old` with its raw value; nothing if that does not decompress.
  using RawReader = absl::FunctionRef<std::optional<Object>()>;
  // `position` is the key's in a scan. `old` is what the key holds still, even if that has expired,
  // and may be compressed. A collection's pages change after its head.
  virtual void BeforeChange(Key key, uint32_t position, const std::optional<Object>& old,
                            RawReader read) = 0;
  // The partition has changed hands. No call follows.
  virtual void OnResign() = 0;

 protected:
  ~ChangeObserver() = default;
};

// What a scan does with keys that have expired and are not yet removed. Skipping one logs nothing,
// so a step with an earlier time, or a successor with a slower clock, may still find it.
enum class Expired : uint8_t { kSkip, kVisit };

// Whether a scan's visitor needs the values. If not, it may be given compressed ones.
enum class ScanValues : uint8_t { kNo, kYes };

// One partition, for one step. All that the step changes is replicated as one.
class PartitionKeyspace : public Keyspace {
 public:
  // For a step with Access::kAsksUse. Asking does not count as a use of the key. Returns nothing if
  // the key is absent.
  virtual std::optional<KeyUse> UseOf(Key key) = 0;
  // Finds a page without counting that as a use.
  virtual std::optional<Object> Inspect(Key page) = 0;

  // Visits a few keys and returns the position of the next few, 0 after the last. `visit` must not
  // change the keyspace. Positions hold across resizing, sealing and failover.
  virtual uint32_t Scan(DatabaseSet databases, uint32_t position, Expired expired,
                        ScanValues values, absl::FunctionRef<void(const Object&)> visit) = 0;

  // The same for the keys of all databases and for their pages, which may be compressed.
  using StoredVisitor = absl::FunctionRef<void(const Object&, bool is_cold)>;
  virtual uint32_t ScanStored(uint32_t position, StoredVisitor visit) = 0;

  // The size of the values that it has decompressed, and keeps until the step ends.
  virtual size_t held_bytes() const { return 0; }
  // Whether it has taken a key for absent because its value does not decompress. It then changes
  // nothing more, and the step must fail.
  virtual bool met_damage() const { return false; }

  // Counts keys that have expired and are not yet removed, too.
  virtual size_t Count(Space database) = 0;

  // The watch ends when the key changes or expires, the partition changes hands, or `watch` is
  // destroyed.
  virtual void Watch(Key key, const std::shared_ptr<const WatchId>& watch) = 0;
  virtual bool IsWatched(Key key, WatchId watch) = 0;

  // Tells `observer` of each change from now on, until it is destroyed. For steps that may Scan.
  virtual void Observe(const std::shared_ptr<ChangeObserver>& observer) = 0;

 protected:
  ~PartitionKeyspace() = default;
};

}  // namespace thermos
