// Where a buffer gets the keys that its step has not changed.
#pragma once

#include <string_view>

#include "cacheserver/request/keyspace.h"

namespace thermos {

// Which keys a step wants to be told of.
struct KeyFilter {
  Space database{};
  std::string_view pattern;        // A glob.
  std::optional<ObjectType> type;  // Any, if empty.
  size_t limit = SIZE_MAX;         // For each partition.
};

// The keys as they were before a step. What it returns stays valid until it is released or the step
// ends. A source that must fetch keys gives a placeholder answer for any that it lacks, and has the
// step run again.
class BufferSource {
 public:
  using KeyVisitor = absl::FunctionRef<void(std::string_view)>;

  // As in Keyspace and PartitionKeyspace.
  virtual UnixMillis now() const = 0;
  virtual const Paging& paging() const = 0;
  virtual std::optional<Object> Find(Key key) = 0;
  virtual std::optional<KeyInfo> Peek(Key key) { return KeyInfo::Of(Find(key)); }
  virtual void Release(Key /*key*/) {}
  virtual size_t held_bytes() const { return 0; }
  virtual bool IsWatched(Key /*key*/, WatchId /*watch*/) { return false; }
  virtual std::optional<KeyUse> UseOf(Key /*key*/) { return std::nullopt; }
  // The step will change the key. Returns whether it is pinned.
  virtual bool BeginWrite(Key /*key*/) { return false; }
  // Whether it has given a placeholder answer, so that this run of the step must be discarded.
  enum class Lack {
    kNone,
    kWillFetch,  // The more that the step goes on to ask, the less often it has to run.
    kOutOfReach  // The step must run across partitions.
  };
  virtual Lack lack() const { return Lack::kNone; }
  // For the step's random choices. A source that fetches gives the same each time.
  virtual uint64_t Seed() { return paging().NewSeed(); }

  // Only a source that covers every partition may be asked these.
  virtual size_t Count(Space database);
  virtual void List(const KeyFilter& filter, KeyVisitor visit);
  virtual void BeginClear();

 protected:
  ~BufferSource() = default;
};

// The source of a step that names its keys, all in one partition.
class PartitionSource : public BufferSource {
 public:
  explicit PartitionSource(PartitionKeyspace& keyspace) : keyspace_(keyspace) {}
  virtual ~PartitionSource() = default;

  UnixMillis now() const override { return keyspace_.now(); }
  const Paging& paging() const override { return keyspace_.paging(); }
  std::optional<Object> Find(Key key) override { return keyspace_.Find(key); }
  std::optional<KeyInfo> Peek(Key key) override { return keyspace_.Peek(key); }
  void Release(Key key) override { keyspace_.Release(key); }
  size_t held_bytes() const override { return keyspace_.held_bytes(); }
  bool IsWatched(Key key, WatchId watch) override { return keyspace_.IsWatched(key, watch); }
  std::optional<KeyUse> UseOf(Key key) override { return keyspace_.UseOf(key); }
  bool BeginWrite(Key key) override { return keyspace_.IsPinned(key); }

 private:
  PartitionKeyspace& keyspace_;
};

// For reading collections outside any client's step.
using ObjectFinder = absl::FunctionRef<std::optional<Object>(Key)>;
using ObjectReleaser = absl::FunctionRef<void(Key)>;
inline void KeepObject(Key /*key*/) {}

class FinderSource final : public BufferSource {
 public:
  // What `find` and `release` refer to must outlive it.
  FinderSource(const Paging& paging, UnixMillis now, ObjectFinder find,
               ObjectReleaser release = KeepObject)
      : paging_(paging), now_(now), find_(find), release_(release) {}

  UnixMillis now() const override { return now_; }
  const Paging& paging() const override { return paging_; }
  std::optional<Object> Find(Key key) override {
    const std::optional<Object> object = find_(key);
    return object && object->ExpiredAt(now_) ? std::nullopt : object;
  }
  void Release(Key key) override { release_(key); }

 private:
  const Paging& paging_;
  const UnixMillis now_;
  const ObjectFinder find_;
  const ObjectReleaser release_;
};

}  // namespace thermos
