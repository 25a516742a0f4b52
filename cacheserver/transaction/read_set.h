// What one attempt at a step has locked and fetched, and what it still lacks.
#pragma once

#include <deque>
#include <forward_list>
#include <memory_resource>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/inlined_vector.h"
#include "cacheserver/request/spanning_step.h"
#include "thermos/internal/step.pb.h"

namespace thermos {

// Asked for a key that it has not fetched, it answers that there is no such key, and notes that the
// key is wanted. The step's result counts only once a run has left nothing wanted.
class ReadSet final : public BufferSource {
 public:
  // A share is the part of a step that lies in one partition. Shares are numbered from 0, which is
  // the home's.
  using Share = size_t;

  // At first it wants the locks that the step has declared.
  ReadSet(const ClusterMap& shape, const Paging& paging, const SpanningStep& step);

  size_t share_count() const { return shares_.size(); }
  PartitionId partition(Share share) const { return shares_[share].partition; }
  std::optional<Share> FindShare(PartitionId partition) const;
  // The answer is known only once the whole partition is locked.
  bool HasKeysIn(Share share, DatabaseSet databases) const;

  bool WantsLocks(Share share) const;
  void AskForLocks(Share share, internal::StepMessage& request);
  // TakeLocked and TakeListedKeys move data out of the answer. They return false if it does not fit
  // the request, or if a key that was there has expired since.
  bool TakeLocked(Share share, internal::StepMessage& answer);
  bool WantsListedKeys(Share share) const;
  bool TakeListedKeys(Share share, internal::StepMessage& answer);

  // An estimate of the memory that it holds, including the values that it has yet to fetch.
  size_t bytes() const { return bytes_; }
  // Lowers the step's time to `now`. The time is never after the expiry of a key that was fetched,
  // so no key expires during the step.
  void set_now(UnixMillis now) { now_ = std::min(now_, now); }

  UnixMillis now() const override { return now_; }
  const Paging& paging() const override { return paging_; }
  Lack lack() const override;
  uint64_t Seed() override { return seed_ ? *seed_ : seed_.emplace(paging_.NewSeed()); }
  std::optional<Object> Find(Key key) override;
  std::optional<KeyInfo> Peek(Key key) override;
  bool IsWatched(Key key, WatchId watch) override;
  std::optional<KeyUse> UseOf(Key key) override;
  bool BeginWrite(Key key) override;
  size_t Count(Space database) override;
  void List(const KeyFilter& filter, KeyVisitor visit) override;
  void BeginClear() override;

 private:
  struct Item {
    Key key;
    Share share = 0;
    LockMode held = LockMode::kNone;
    LockMode wanted = LockMode::kNone;
    bool is_queued = false;  // Its share wants it, or has asked for it.
    bool wants_value = false;
    bool wants_watch = false;
    bool watched = false;
    bool pinned = false;
    KeyUse use;
    bool is_head = false;
    size_t value_bytes = 0;  // Until it is known, a guess for a page.
    std::optional<KeyInfo> info;
    std::optional<std::string_view> value;
  };
  struct Listed {
    std::vector<std::string> keys;
    bool complete = false;
  };
  struct ShareState {
    PartitionId partition{};
    bool is_new = true;
    absl::InlinedVector<Item*, 4> queued;
    size_t asked = 0;  // How many of the last of `queued` the request under way asks for.
    LockMode held = LockMode::kNone;
    std::vector<size_t> key_counts;  // By database.
    std::vector<Listed> listed;      // For each listing that it has been asked for.
  };
  struct Listing {
    std::string pattern;
    KeyFilter filter;  // Without its pattern.
  };

  std::string_view Keep(std::string_view bytes);
  Share AddShare(PartitionId partition);
  Item& Need(Key key, LockMode mode);
  void Queue(Item& item);
  void WantValue(Item& item);
  void NeedWholeDatabase(LockMode mode);

  const ClusterMap& shape_;
  const Paging& paging_;
  const SpanningStep& step_;
  std::pmr::monotonic_buffer_resource arena_;
  std::forward_list<std::string> large_values_;
  std::pmr::deque<Item> items_{&arena_};
  absl::flat_hash_map<Key, Item*> items_by_key_;
  std::vector<ShareState> shares_;
  absl::flat_hash_map<PartitionId, Share> shares_by_partition_;
  LockMode whole_database_ = LockMode::kNone;
  std::vector<Listing> listings_;
  size_t bytes_ = 0;
  std::optional<uint64_t> seed_;
  UnixMillis now_ = INT64_MAX;
};

}  // namespace thermos
