// Where a step runs that does not know its keys or its size beforehand (R17).
#pragma once

#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "cacheserver/request/buffer_source.h"
#include "cacheserver/request/message.h"
#include "common/base/byte_buffer.h"
#include "common/base/limits.h"
#include "common/kv/access.h"

namespace thermos {

// What a step leaves under one key, or in one page.
struct Write {
  Object object;  // With its pin.
  bool erases = false;
};

// The collections whose heads these writes store, in order.
std::vector<CollectionId> StoredHeads(std::span<const Write> writes);

// The step reads its own writes, and nothing else changes until its owner commits them. An Object
// that it returns is valid until that very key or page changes.
class Buffer final : public Keyspace {
 public:
  // The bytes that a step may copy or compare in all. That holds a loop for a third of a second, or
  // for a few seconds if it all goes into finding pages.
  static constexpr size_t kMaxWorkBytes = 1024 * kMiB;
  // Looking a key or a page up counts as copying this.
  static constexpr size_t kWorkPerKey = 64;

  // The limit that a step has passed.
  enum class Excess {
    kNone,
    kBytes,
    kScratch,
    kWork,
    kElements,
    kElementBytes,
    kPinned,
    kScriptTime,
    kScriptMemory,
    kOvertaken,
    kKilled
  };

  // While one lives, a visit to a tree releases each page as it leaves it. That is for a visitor
  // that keeps no view of an element, and so may pass more of them than a step may hold.
  class Streaming {
   public:
    explicit Streaming(Buffer& buffer, bool streams = true)
        : buffer_(buffer), before_(std::exchange(buffer.is_streaming_, streams)) {}
    Streaming(const Streaming&) = delete;
    Streaming& operator=(const Streaming&) = delete;
    ~Streaming() { buffer_.is_streaming_ = before_; }

   private:
    Buffer& buffer_;
    const bool before_;
  };

  Buffer() = default;
  Buffer(BufferSource& source, size_t max_bytes) { Begin(source, max_bytes); }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

  // Starts another step. That is cheaper than another buffer.
  void Begin(BufferSource& source, size_t max_bytes, size_t max_work_bytes = kMaxWorkBytes);

  UnixMillis now() const override { return source_->now(); }
  const Paging& paging() const override { return source_->paging(); }
  std::optional<Object> Find(Key key) override;
  void Release(Key key) override { source_->Release(key); }
  bool is_streaming() const { return is_streaming_; }
  std::optional<KeyInfo> Peek(Key key) override;
  bool IsPinned(Key key) override;
  void Put(const Object& object) override;
  bool Erase(Key key) override;
  bool Spend(size_t work_bytes) override;
  bool IsWatched(Key key, WatchId watch) { return source_->IsWatched(key, watch); }

  std::optional<KeyUse> UseOf(Key key);

  // As Put, but the pin is exactly the object's.
  void PutExactly(const Object& object);
  // Replaces `length` bytes at `offset` of a page as Find has given it, and returns its new value.
  // `bytes` must not view the page.
  std::string_view Splice(const Object& page, size_t offset, size_t length, std::string_view bytes);
  // Unlike Erase, it does not look for it.
  void ErasePage(Key page);

  // The same numbers each time that a step across partitions runs.
  uint64_t RandomBelow(uint64_t bound);

  // The message leaves when the step commits, and not at all otherwise.
  void Publish(MessageKind kind, std::string_view channel, std::string_view payload);

  BufferSource::Lack lack() const { return source_->lack(); }
  // For what a step finds out only as it runs: it is admitted as if it had declared this too.
  void Declare(Access access) { declared_ |= access; }
  Access declared() const { return declared_; }

  // These need every partition.
  size_t Count(Space database);
  void Clear(DatabaseSet databases);
  // Only the keys that the step has left alone.
  void ListUnchanged(const KeyFilter& filter, BufferSource::KeyVisitor visit);
  void ListWritten(Space database, absl::FunctionRef<void(const Object&)> visit);

  // Whether a command may keep so much memory while it runs. If not, the step has passed a limit.
  bool MayHold(size_t scratch_bytes);
  // Once the step has passed a limit, the buffer's answers mean nothing, and it must be discarded.
  void Refuse(Excess excess) {
    if (excess_ == Excess::kNone) excess_ = excess;
  }
  Excess excess() const { return excess_; }
  // The buffer must also be discarded once it has missed a page. The step runs on even so, to tell
  // its source which other pages it needs.
  bool lacks_page() const { return lacks_page_; }
  bool must_be_discarded() const { return lacks_page_ || excess_ != Excess::kNone; }
  size_t work_left() const { return work_left_; }
  void Discard();

  // The size of the keys and values that it would store.
  size_t bytes() const { return bytes_; }
  size_t max_bytes() const { return max_bytes_; }
  size_t changed_keys() const { return used_; }
  bool empty() const { return used_ == 0 && messages_.empty() && cleared_ == 0; }
  // The databases that are emptied before the writes are made.
  DatabaseSet cleared() const { return cleared_; }
  // The keys in the order in which they were first changed, and then the pages of the heads among
  // them. Other pages stay as they were, so that the head which is being replaced still names them.
  // The messages come last.
  std::span<const Write> Writes();

 private:
  struct Change {
    Key id() const { return object.id(); }

    std::string key;
    std::string value;
    Object object;  // It views those two.
    bool erased = false;
  };

  void AddEvent(Key key, std::string_view event) override;
  void AddMessage(std::string_view name, std::string value);
  std::optional<Object> ObjectOf(const Change& change) const;
  Change* FindChange(Key key);
  Change& BeginChange(Key key);
  void SetValue(Change& change, std::string_view value);
  void MarkErased(Change& change);
  // False if the value may not have that size.
  bool Resize(const Change& change, size_t value_bytes);
  std::span<const std::unique_ptr<Change>> changes() const { return {changes_.data(), used_}; }

  BufferSource* source_ = nullptr;
  size_t max_bytes_ = 0;
  std::vector<std::unique_ptr<Change>> changes_;
  size_t used_ = 0;  // How many of `changes_` are in use. The rest are spare.
  absl::flat_hash_map<Key, Change*> by_key_;                   // Empty while they are few.
  std::vector<std::pair<std::string, std::string>> messages_;  // Their keys and values.
  std::vector<Write> writes_;
  size_t bytes_ = 0;
  size_t work_left_ = 0;
  DatabaseSet cleared_ = 0;
  Access declared_ = Access::kNone;
  bool lacks_page_ = false;
  bool is_streaming_ = false;
  Excess excess_ = Excess::kNone;
  std::optional<uint64_t> random_state_;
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

// Why a step whose buffer must be discarded has changed nothing, as the rest of a sentence about
// the step.
std::string ExplainRefusal(const Buffer& buffer);

}  // namespace thermos
