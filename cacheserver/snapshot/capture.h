// A partition as it was at one instant, read in pages while writes go on.
#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/btree_set.h"
#include "absl/status/status.h"
#include "cacheserver/request/keyspace.h"
#include "thermos/v1/snapshot.pb.h"

namespace thermos {

// What some captures may keep together. Thread-safe.
struct CaptureBudget {
  const size_t max_bytes;
  std::atomic<size_t> held_bytes = 0;
};

// Copy on write, key by key. A scan goes through the partition, and when a key that it has yet to
// reach first changes, what the key held goes into the next page and the scan will skip it. So each
// key comes once, and writers never wait for the reader.
//
// It belongs to the partition's loop, but any thread may call status.
class Capture final : public ChangeObserver {
 public:
  enum class Content { kKeys, kRecords };

  // The instant is now. It is given up when it would have to keep more than the budget and one
  // further object.
  static std::shared_ptr<Capture> Begin(PartitionKeyspace& keyspace, Content content,
                                        std::shared_ptr<CaptureBudget> budget);
  Capture(UnixMillis taken_at, Content content, std::shared_ptr<CaptureBudget> budget)
      : taken_at_(taken_at), content_(content), budget_(std::move(budget)) {}
  ~Capture() { budget_->held_bytes -= held_bytes_; }

  // A key that has expired since the instant may be left out.
  absl::Status ReadPage(PartitionKeyspace& keyspace, v1::SnapshotResponse& response);

  // ABORTED with the reason, once it has been given up.
  absl::Status status() const;

 private:
  enum class State { kIntact, kOverrun, kResigned };

  // Stands for a key, in a fraction of the memory.
  using Digest = std::pair<uint64_t, uint64_t>;

  struct HeldPage {
    v1::SnapshotPage page;
    size_t bytes = 0;
  };

  void BeforeChange(std::string_view key, uint32_t position,
                    const std::optional<Object>& old) override;
  void OnResign() override { state_ = State::kResigned; }

  Digest DigestOf(std::string_view key) const;
  void ScanOn(PartitionKeyspace& keyspace);
  void Hold(const Object& object);
  void Count(ptrdiff_t bytes);

  const UnixMillis taken_at_;
  const Content content_;
  const std::shared_ptr<CaptureBudget> budget_;
  std::atomic<State> state_ = State::kIntact;
  std::optional<uint32_t> next_position_ = 0;  // Empty after the scan.
  // The keys ahead of the scan that have changed. A tree, since a hash table would pause to grow.
  absl::btree_set<Digest> changed_;
  std::deque<HeldPage> pages_;
  size_t held_bytes_ = 0;  // Of both.
};

}  // namespace thermos
