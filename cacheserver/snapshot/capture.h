// A partition as it was at one instant, read in pages while writes go on.
#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/btree_set.h"
#include "absl/status/status.h"
#include "cacheserver/request/keyspace.h"
#include "cacheserver/types/elements.h"
#include "thermos/v1/snapshot.pb.h"

namespace thermos {

// A limit on the memory that several captures hold together. Thread-safe.
struct CaptureBudget {
  const size_t max_bytes;
  std::atomic<size_t> held_bytes = 0;
};

// Copy on write, key by key. A scan goes through the partition, and when a key that it has yet to
// reach first changes, what the key held goes into the next page and the scan will skip it. So each
// key comes once, and writers never wait for the reader.
//
// A head is kept in the same way, and its contents are then read part by part. Until they have all
// been read, each of its pages that changes is kept as it was.
//
// It belongs to the partition's loop, but any thread may call status.
class Capture final : public ChangeObserver {
 public:
  struct Scope {
    DatabaseSet databases = kAllDatabases;
    std::optional<ObjectType> type;  // Any, if empty.
    bool keys_only = false;
  };

  // Captures the partition as it is now. The capture is given up if it must keep another object
  // when the budget is already exceeded.
  static std::shared_ptr<Capture> Begin(PartitionKeyspace& keyspace, const Scope& scope,
                                        std::shared_ptr<CaptureBudget> budget);
  Capture(const Keyspace& keyspace, const Scope& scope, std::shared_ptr<CaptureBudget> budget)
      : taken_at_(keyspace.now()),
        paging_(keyspace.paging()),
        scope_(scope),
        budget_(std::move(budget)) {}
  ~Capture() { budget_->held_bytes -= held_bytes_; }

  // Writes the next page into `response`. A key that has expired since the instant may be left out.
  absl::Status ReadPage(PartitionKeyspace& keyspace, v1::SnapshotResponse& response);

  // OK until the capture is given up. Then DATA_LOSS if a value was damaged, and otherwise ABORTED
  // with the reason.
  absl::Status status() const;

 private:
  enum class State { kIntact, kOverrun, kDamaged, kResigned };

  // Stands for a key, in a fraction of the memory.
  using Digest = std::pair<uint64_t, uint64_t>;

  struct HeldPage {
    v1::SnapshotPage page;
    size_t bytes = 0;
  };

  // A head whose contents have yet to be read.
  struct OpenHead {
    Object object;  // It views the next two.
    std::string key;
    std::string value;
    ExportProgress progress;
    std::map<std::string, std::string, std::less<>> old_pages;
    size_t bytes = 0;
  };

  void BeforeChange(Key key, uint32_t position, const std::optional<Object>& old,
                    RawReader read) override;
  void OnResign() override { state_ = State::kResigned; }

  Digest DigestOf(Key key) const;
  void ScanOn(PartitionKeyspace& keyspace);
  void BeforePageChange(Key page, bool exists, RawReader read);
  // Returns an empty object, and gives the capture up, if the old one is damaged.
  Object ReadOld(RawReader read);
  bool MayKeepMore();
  void Hold(const Object& object);
  // Adds a record with the object's string, or with the next part of its collection. Returns
  // whether that was the last.
  bool AddRecord(const Object& object, ObjectFinder find, ExportProgress& progress);
  void ReadOpenHead(PartitionKeyspace& keyspace);
  void Count(ptrdiff_t bytes);

  const UnixMillis taken_at_;
  const Paging& paging_;
  const Scope scope_;
  const std::shared_ptr<CaptureBudget> budget_;
  std::atomic<State> state_ = State::kIntact;
  std::optional<uint32_t> next_position_ = 0;  // Empty after the scan.
  // The keys ahead of the scan that have changed. A tree, since a hash table would pause to grow.
  absl::btree_set<Digest> changed_;
  std::deque<HeldPage> pages_;
  std::map<CollectionId, OpenHead> open_heads_;
  CollectionId reading_{};
  size_t held_bytes_ = 0;  // In `changed_`, `pages_` and `open_heads_`.
};

}  // namespace thermos
