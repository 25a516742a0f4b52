// Where a step runs that does not know its keys or its size beforehand (R17).
#pragma once

#include <string>
#include <vector>

#include "absl/container/node_hash_map.h"
#include "cacheserver/request/keyspace.h"
#include "common/base/byte_buffer.h"
#include "common/base/limits.h"

namespace thermos {

// What a step leaves under one key.
struct Write {
  Object object;  // With its pin.
  bool erases = false;
};

// The keys as they were before a step. A source that must fetch them makes up an answer for what it
// lacks, and has the step run again.
class BufferSource {
 public:
  using KeyVisitor = absl::FunctionRef<void(std::string_view)>;

  // As in Keyspace and PartitionKeyspace.
  virtual UnixMillis now() const = 0;
  virtual std::optional<Object> Find(std::string_view key) = 0;
  virtual std::optional<KeyInfo> Peek(std::string_view key) = 0;
  virtual bool IsWatched(std::string_view key, WatchId watch) = 0;
  // The step will change the key. Returns whether it is pinned.
  virtual bool BeginWrite(std::string_view key) = 0;

  // These cover the whole database.
  virtual size_t Count() = 0;
  // Visits the keys that match a glob pattern, at most `limit` of each partition.
  virtual void List(std::string_view pattern, size_t limit, KeyVisitor visit) = 0;
  virtual void BeginClear() = 0;

 protected:
  ~BufferSource() = default;
};

// The source of a step that names its keys, all in one partition.
class PartitionSource final : public BufferSource {
 public:
  explicit PartitionSource(PartitionKeyspace& keyspace) : keyspace_(keyspace) {}

  UnixMillis now() const override { return keyspace_.now(); }
  std::optional<Object> Find(std::string_view key) override { return keyspace_.Find(key); }
  std::optional<KeyInfo> Peek(std::string_view key) override { return keyspace_.Peek(key); }
  bool IsWatched(std::string_view key, WatchId watch) override {
    return keyspace_.IsWatched(key, watch);
  }
  bool BeginWrite(std::string_view key) override { return keyspace_.IsPinned(key); }
  size_t Count() override;
  void List(std::string_view pattern, size_t limit, KeyVisitor visit) override;
  void BeginClear() override;

 private:
  PartitionKeyspace& keyspace_;
};

// The step reads its own writes, and nothing else changes until its owner commits them.
class Buffer final : public Keyspace {
 public:
  // The bytes that a step may copy or compare in all. That holds a loop for a third of a second.
  static constexpr size_t kMaxWorkBytes = 1024 * kMiB;

  enum class Excess { kNone, kBytes, kWork };

  Buffer(BufferSource& source, size_t max_bytes) : source_(source), max_bytes_(max_bytes) {}
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

  UnixMillis now() const override { return source_.now(); }
  std::optional<Object> Find(std::string_view key) override;
  std::optional<KeyInfo> Peek(std::string_view key) override;
  void Put(const Object& object) override;
  std::optional<size_t> Splice(std::string_view key, std::optional<size_t> offset,
                               std::string_view bytes) override;
  bool Erase(std::string_view key) override;
  bool Spend(size_t work_bytes) override;
  bool IsWatched(std::string_view key, WatchId watch) { return source_.IsWatched(key, watch); }

  // These cover the whole database.
  size_t Count();
  void Clear();
  // As in BufferSource, but only the keys that the step has left alone.
  void ListUnchanged(std::string_view pattern, size_t limit, BufferSource::KeyVisitor visit);
  void ListWritten(BufferSource::KeyVisitor visit);

  // Once the step has passed a limit, the buffer's answers mean nothing, and it must be discarded.
  Excess excess() const { return excess_; }
  size_t work_left() const { return work_left_; }
  void Discard();

  // Of the keys and values that it would store.
  size_t bytes() const { return bytes_; }
  size_t max_bytes() const { return max_bytes_; }
  size_t changed_keys() const { return changes_.size(); }
  // Whether every key goes before the writes are made.
  bool clears() const { return clears_; }
  // Views, in the order in which the keys were first changed.
  std::vector<Write> Writes() const;

 private:
  struct Change {
    std::string value;
    UnixMillis expires_at = kNeverExpires;
    bool pinned = false;
    bool erased = false;
  };
  using Changes = absl::node_hash_map<std::string, Change>;

  std::optional<Object> ObjectOf(const Changes::value_type& change) const;
  Changes::value_type* FindChange(std::string_view key);
  Change& BeginChange(std::string_view key);
  // False if the value may not have that size.
  bool Resize(const Change& change, size_t value_bytes);

  BufferSource& source_;
  const size_t max_bytes_;
  Changes changes_;
  std::vector<const Changes::value_type*> order_;
  size_t bytes_ = 0;
  size_t work_left_ = kMaxWorkBytes;
  bool clears_ = false;
  Excess excess_ = Excess::kNone;
};

// The code of a step that runs in a buffer. It may be run several times, and only the last counts.
class Program {
 public:
  // Appends the reply, and returns its size. If that is more than `room`, what it has appended is
  // incomplete.
  virtual size_t Run(Buffer& buffer, ByteBuffer& reply, size_t room) const = 0;

 protected:
  ~Program() = default;
};

}  // namespace thermos
