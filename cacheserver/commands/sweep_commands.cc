// The sweeps. Each covers the partitions of which this server is the primary, so that a client
// which asks every server meets each key once; or else the one that CLUSTER PARTITION names.

#include <algorithm>
#include <string>
#include <utility>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/sweep.h"
#include "cacheserver/types/collection.h"
#include "common/map/slot.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"
#include "common/redis/syntax/glob.h"

namespace thermos::redis {
namespace {

using Plan = Sweep::Plan;

constexpr size_t kNoLimit = SIZE_MAX;
// Steps of matching, for about a fifth of a millisecond.
constexpr int64_t kMatchingPerRound = 100'000;

// Adds up what its pages count: all keys, or those of one slot.
class CountKeys final : public Sweep {
 public:
  CountKeys(Plan plan, Space database, std::optional<Slot> slot)
      : Sweep(std::move(plan)), database_(database), slot_(slot) {}

 private:
  uint32_t ReadPage(PartitionKeyspace& keyspace, uint32_t position,
                    ReplyWriter& page) const override {
    size_t count = slot_ ? 0 : keyspace.Count(database_);
    const auto note = [&](const Object& object) { count += SlotOf(object.key) == slot_ ? 1 : 0; };
    position = slot_ ? ScanPage(keyspace, position, kNoLimit, note) : 0;
    page.Integer(count);
    return position;
  }
  Progress MergePages(ReplyReader& pages) override {
    while (!pages.done()) count_ += pages.Next().number;
    return Progress::kWantsPages;
  }
  void WriteResult(ReplyWriter& out) override { out.Integer(count_); }

  const Space database_;
  const std::optional<Slot> slot_;
  int64_t count_ = 0;
};

class FlushSweep final : public Sweep {
 public:
  using Sweep::Sweep;

 private:
  uint32_t ReadPage(PartitionKeyspace& keyspace, uint32_t position,
                    ReplyWriter& /*page*/) const override {
    std::vector<OwnedKey> found;
    const auto note = [&found](const Object& object) { found.emplace_back(object.id()); };
    position = ScanPage(keyspace, position, kNoLimit, note, Expired::kVisit);  // R4.
    for (const Key key : found) keyspace.Erase(key);
    return position;
  }
  Progress MergePages(ReplyReader& /*pages*/) override { return Progress::kWantsPages; }
  void WriteResult(ReplyWriter& out) override { out.Ok(); }
};

class RandomKeySweep final : public Sweep {
 public:
  RandomKeySweep(Plan plan, uint32_t seed) : Sweep(std::move(plan)), random_(seed) {}

 private:
  uint32_t ReadPage(PartitionKeyspace& keyspace, uint32_t position,
                    ReplyWriter& page) const override {
    return ScanPage(keyspace, position, 1, [&](const Object& object) { page.Bulk(object.key); });
  }
  Progress MergePages(ReplyReader& pages) override {
    for (size_t seen = 1; !pages.done(); ++seen) {
      if (const ReplyToken key = pages.Next(); random_() % seen == 0) key_ = key.text;
    }
    return key_ ? Progress::kDone : Progress::kWantsPages;
  }
  void WriteResult(ReplyWriter& out) override { key_ ? out.Bulk(*key_) : out.Null(); }

  std::minstd_rand random_;
  std::optional<std::string> key_;
};

// KEYS; or SCAN, if it has a cursor to give after its last partition.
class ListKeys final : public Sweep {
 public:
  ListKeys(Plan plan, ScanRequest request, std::optional<uint64_t> last_cursor, size_t max_bytes)
      : Sweep(std::move(plan)),
        request_(request),
        last_cursor_(last_cursor),
        max_bytes_(max_bytes) {}

  size_t held_bytes() const override { return matches_.size(); }

 private:
  uint32_t ReadPage(PartitionKeyspace& keyspace, uint32_t position,
                    ReplyWriter& page) const override {
    return ScanPage(keyspace, position, request_.count - visited_, [&](const Object& object) {
      request_.type&& TypeNamed(*request_.type) != object.type ? page.Null()
                                                               : page.Bulk(object.key);
    });
  }

  // A pattern can be slow, so the matching goes on from round to round.
  Progress MergePages(ReplyReader& pages) override {
    for (int64_t budget = kMatchingPerRound; match_ || !pages.done(); match_.reset()) {
      if (!match_) {
        ++visited_;
        key_ = pages.Next();
        match_.emplace(request_.pattern, key_.text);
      }
      const std::optional<bool> matches =
          key_.type == ReplyToken::Type::kBulk ? match_->Advance(budget) : false;
      if (!matches) return listener().ClientHasGone() ? Refuse(kHungUp) : Progress::kWantsTime;
      if (!*matches) continue;
      matches_.Append(key_.encoded);
      ++match_count_;
    }
    if (matches_.size() > max_bytes_) return Progress::kDone;
    if (matches_.size() > kRoundReplyBytes && last_cursor_) return Progress::kDone;
    if (matches_.size() > kRoundReplyBytes && !listener().Reserve(0))
      return Refuse(kNoRoomForReply);
    return visited_ >= request_.count ? Progress::kDone : Progress::kWantsPages;
  }

  void WriteResult(ReplyWriter& out) override {
    if (matches_.size() > max_bytes_) return out.TooLarge();
    if (last_cursor_) {
      out.Array(2);
      out.Bulk(std::to_string(remaining().empty() ? *last_cursor_ : remaining().front().Pack()));
    }
    out.Array(match_count_);
    out.Encoded(matches_.view());
  }

  static constexpr std::string_view kHungUp = "ERR the client hung up during a slow match";

  const ScanRequest request_;
  const std::optional<uint64_t> last_cursor_;
  const size_t max_bytes_;
  size_t visited_ = 0;
  ReplyToken key_;
  std::optional<GlobMatch> match_;  // Of that key.
  ByteBuffer matches_;
  size_t match_count_ = 0;
};

// The wait also ends when a backup that lacks the writes is removed, so it counts before and after.
class WaitForBackups final : public Sweep {
 public:
  WaitForBackups(Plan plan, Duration patience, JobRunner& node)
      : Sweep(plan), node_(node), plan_(std::move(plan)), backups_before_(FewestBackups()) {
    terms.patience = patience;
  }

 private:
  uint32_t ReadPage(PartitionKeyspace& /*keyspace*/, uint32_t /*position*/,
                    ReplyWriter& /*page*/) const override {
    return 0;
  }
  Progress MergePages(ReplyReader& /*pages*/) override { return Progress::kDone; }
  // Nothing is known of how far the backups have got. A master is told why, and may ask again.
  bool OnFailure() override {
    failed_ = true;
    return plan_.from_proxy;
  }
  void WriteResult(ReplyWriter& out) override {
    out.Integer(failed_ || plan_.starts.empty() ? 0 : std::min(backups_before_, FewestBackups()));
  }

  int64_t FewestBackups() const {
    const ClusterMap& map = *node_.map();
    const auto counts = [this](const BackupRole& role) {
      return role.complete && role.server != node_.self().id;
    };
    int64_t fewest = map.parity_shards();
    for (const ScanCursor& start : plan_.starts) {
      const Group& group = map.group(map.PartitionOf(start.slot));
      fewest = std::min<int64_t>(fewest, std::ranges::count_if(group.backups, counts));
    }
    return fewest;
  }

  JobRunner& node_;
  const Plan plan_;
  const int64_t backups_before_;
  bool failed_ = false;
};

Plan PlanOf(const SweepCall& call) {
  Plan plan{.databases = OnlyDatabase(call.database),
            .access = call.access,
            .from_proxy = call.from_proxy,
            .redirects = call.slot.has_value()};
  if (call.slot) plan.starts = {{.slot = *call.slot}};
  const ClusterMap& map = *call.node.map();
  for (PartitionId id{}; !call.slot && Raw(id) < map.partition_count(); id = Next(id)) {
    if (map.primary(id).server == call.node.self().id)
      plan.starts.push_back({map.SlotsOf(id).first});
  }
  return plan;
}

std::unique_ptr<Sweep> NoSweep(std::string_view error, ReplyWriter& out) {
  out.Error(error);
  return nullptr;
}

}  // namespace

std::unique_ptr<Sweep> StartDbSize(const SweepCall& call) {
  return std::make_unique<CountKeys>(PlanOf(call), call.database, std::nullopt);
}

std::unique_ptr<Sweep> StartCountKeysInSlot(const SweepCall& call) {
  const std::optional<Slot> slot = ReadSlot(call.args[2], call.out);
  if (!slot) return nullptr;
  const ClusterMap& map = *call.node.map();
  Plan plan = PlanOf(call);
  std::erase_if(plan.starts, [&](const ScanCursor& start) {
    return map.PartitionOf(start.slot) != map.PartitionOf(*slot);
  });
  return std::make_unique<CountKeys>(std::move(plan), call.database, slot);
}

std::unique_ptr<Sweep> StartFlush(const SweepCall& call) {
  const std::optional<DatabaseSet> databases = FlushedBy(call.args, call.database);
  if (!databases) return NoSweep(kSyntaxError, call.out);
  Plan plan = PlanOf(call);
  plan.databases = *databases;
  return std::make_unique<FlushSweep>(std::move(plan));
}

// Searches each partition from a random position to its end, and then from its start.
std::unique_ptr<Sweep> StartRandomKey(const SweepCall& call) {
  Plan plan = PlanOf(call);
  std::ranges::shuffle(plan.starts, call.random);
  for (const ScanCursor& start : std::exchange(plan.starts, {})) {
    plan.starts.push_back({start.slot, std::uniform_int_distribution<uint32_t>()(call.random)});
    plan.starts.push_back(start);
  }
  plan.one_at_a_time = true;
  return std::make_unique<RandomKeySweep>(std::move(plan), call.random());
}

std::unique_ptr<Sweep> StartKeys(const SweepCall& call) {
  return std::make_unique<ListKeys>(PlanOf(call),
                                    ScanRequest{.count = kNoLimit, .pattern = call.args[1]},
                                    std::nullopt, call.out.limit());
}

std::unique_ptr<Sweep> StartScan(const SweepCall& call) {
  const std::optional<ScanRequest> request = ReadScanRequest(call.args, call.out);
  if (!request) return nullptr;
  const ClusterMap& map = *call.node.map();
  Plan plan = PlanOf(call);
  const uint64_t last_cursor = plan.redirects ? map.CursorAfter(plan.starts.front(), 0) : 0;
  const PartitionId first = map.PartitionOf(request->cursor.slot);
  std::erase_if(plan.starts, [&](auto start) { return map.PartitionOf(start.slot) < first; });
  if (!plan.starts.empty() && map.PartitionOf(plan.starts.front().slot) == first) {
    plan.starts.front() = request->cursor;
  }
  plan.one_at_a_time = true;
  return std::make_unique<ListKeys>(std::move(plan), *request, last_cursor, call.out.limit());
}

std::unique_ptr<Sweep> StartWait(const SweepCall& call) {
  const std::optional<Duration> timeout = ReadWaitRequest(call.args, call.out);
  return timeout ? std::make_unique<WaitForBackups>(PlanOf(call), *timeout, call.node) : nullptr;
}

std::unique_ptr<Sweep> StartOnPartition(const SweepCall& call) {
  SweepCall inner = call;
  inner.slot = ReadSlot(call.args[2], call.out);
  if (!inner.slot) return nullptr;
  inner.args = call.args.subspan(3);
  std::string error;
  const Command* const command = ResolveCommand(inner.args, error);
  if (command == nullptr) return NoSweep(error, call.out);
  const auto start = HandlerOf(*command).start;
  if (start == nullptr || start == StartOnPartition) {
    return NoSweep("ERR '" + std::string(command->name) + "' does not run on a partition",
                   call.out);
  }
  inner.access = command->access;
  return start(inner);
}

}  // namespace thermos::redis
