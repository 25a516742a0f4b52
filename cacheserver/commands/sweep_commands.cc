// The sweeps. Each covers the partitions of which this server is the primary, so that a client
// which asks every server meets each key once; or else the one that CLUSTER PARTITION names.
#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "cacheserver/commands/sweep.h"
#include "common/redis/arguments.h"
#include "common/redis/errors.h"
#include "common/redis/glob.h"
#include "common/resp/limits.h"
#include "common/resp/reply_reader.h"

namespace thermos::redis {
namespace {

using Plan = Sweep::Plan;

constexpr size_t kNoLimit = SIZE_MAX;

class DbSize final : public Sweep {
 public:
  using Sweep::Sweep;

 private:
  uint32_t RunPage(Keyspace& keyspace, uint32_t) override {
    count_ += keyspace.Count();
    return 0;
  }
  void WriteResult(ReplyWriter& out) override { out.Integer(count_); }

  size_t count_ = 0;
};

class CountKeysInSlot final : public Sweep {
 public:
  CountKeysInSlot(Plan plan, Slot slot) : Sweep(std::move(plan)), slot_(slot) {}

 private:
  uint32_t RunPage(Keyspace& keyspace, uint32_t position) override {
    return ScanPage(keyspace, position, kNoLimit,
                    [this](const Object& object) { count_ += SlotOf(object.key) == slot_; });
  }
  void WriteResult(ReplyWriter& out) override { out.Integer(count_); }

  const Slot slot_;
  size_t count_ = 0;
};

class Flush final : public Sweep {
 public:
  using Sweep::Sweep;

 private:
  uint32_t RunPage(Keyspace& keyspace, uint32_t position) override {
    keys_.Clear();
    const auto note = [this](const Object& object) {
      ReplyWriter(keys_, Protocol::kResp2).Bulk(object.key);
    };
    position = ScanPage(keyspace, position, kNoLimit, note, Expired::kVisit);  // R4.
    for (ReplyReader keys(keys_.view()); !keys.done();) keyspace.Erase(keys.Next().text);
    return position;
  }
  void WriteResult(ReplyWriter& out) override { out.Ok(); }

  ByteBuffer keys_;
};

class RandomKey final : public Sweep {
 public:
  RandomKey(Plan plan, uint32_t seed) : Sweep(std::move(plan)), random_(seed) {}

 private:
  uint32_t RunPage(Keyspace& keyspace, uint32_t position) override {
    size_t seen = 0;
    return ScanPage(keyspace, position, 1, [&](const Object& object) {
      if (random_() % ++seen == 0) key_ = object.key;
    });
  }
  bool Digest() override { return key_.has_value(); }
  void WriteResult(ReplyWriter& out) override { key_ ? out.Bulk(*key_) : out.Null(); }

  std::minstd_rand random_;
  std::optional<std::string> key_;
};

// KEYS; or SCAN, if it has a cursor to give after its last partition.
class ListKeys final : public Sweep {
 public:
  ListKeys(Plan plan, ScanRequest request, std::optional<uint64_t> last_cursor)
      : Sweep(std::move(plan)), request_(request), last_cursor_(last_cursor) {}

 private:
  uint32_t RunPage(Keyspace& keyspace, uint32_t position) override {
    return ScanPage(keyspace, position, request_.count - visited_, [this](const Object& object) {
      ++visited_;
      ReplyWriter(unmatched_, Protocol::kResp2).Bulk(object.key);
    });
  }

  // A pattern can be slow, so it is matched outside the lock.
  bool Digest() override {
    for (ReplyReader keys(unmatched_.view()); request_.wants_strings && !keys.done();) {
      const ReplyToken key = keys.Next();
      if (!MatchesGlob(request_.pattern, key.text)) continue;
      matches_.Append(key.encoded);
      ++match_count_;
    }
    unmatched_.Clear();
    return visited_ >= request_.count ||
           matches_.size() > (last_cursor_ ? kRoundReplyBytes : kMaxReplyBytes);
  }

  void WriteResult(ReplyWriter& out) override {
    if (matches_.size() > kMaxReplyBytes) return out.Error(kReplyTooLarge);
    if (last_cursor_) {
      out.Array(2);
      out.Bulk(std::to_string(remaining().empty() ? *last_cursor_ : remaining().front().Pack()));
    }
    out.Array(match_count_);
    out.Encoded(matches_.view());
  }

  const ScanRequest request_;
  const std::optional<uint64_t> last_cursor_;
  size_t visited_ = 0;
  ByteBuffer unmatched_;
  ByteBuffer matches_;
  size_t match_count_ = 0;
};

// The wait also ends when a backup that lacks the writes is removed, so it counts before and after.
class Wait final : public Sweep {
 public:
  Wait(Plan plan, Duration patience, SweepContext context)
      : Sweep(std::move(plan)),
        patience_(patience),
        context_(std::move(context)),
        starts_(remaining()) {}

  Duration patience() const override { return patience_; }
  // Nothing is known of how far the backups have got. A master is told why, and may ask again.
  void Fail(size_t step, const Failure& failure) override {
    failed_ = true;
    if (context_.from_proxy) Sweep::Fail(step, failure);
  }

 private:
  uint32_t RunPage(Keyspace&, uint32_t) override { return 0; }
  void WriteResult(ReplyWriter& out) override {
    if (failed_ || starts_.empty()) return out.Integer(0);
    out.Integer(std::min(FewestBackups(*context_.map), FewestBackups(*context_.newest_map())));
  }

  int64_t FewestBackups(const ClusterMap& map) const {
    const auto counts = [this](const BackupRole& role) {
      return role.complete && role.server != context_.self;
    };
    int64_t fewest = map.parity_shards();
    for (const ScanCursor& start : starts_) {
      const Group& group = map.group(map.PartitionOf(start.slot));
      fewest = std::min<int64_t>(fewest, std::ranges::count_if(group.backups, counts));
    }
    return fewest;
  }

  const Duration patience_;
  const SweepContext context_;
  const std::vector<ScanCursor> starts_;
  bool failed_ = false;
};

std::shared_ptr<Sweep> Refuse(std::string_view error, ReplyWriter& out) {
  out.Error(error);
  return nullptr;
}

std::shared_ptr<Sweep> StartScan(Args args, Plan plan, const ClusterMap& map, ReplyWriter& out) {
  const std::optional<ScanRequest> request = ReadScanRequest(args, out);
  if (!request) return nullptr;
  const uint64_t last_cursor = plan.redirects ? map.CursorAfter(plan.starts.front(), 0) : 0;
  const PartitionId first = map.PartitionOf(request->cursor.slot);
  std::erase_if(plan.starts, [&](auto start) { return map.PartitionOf(start.slot) < first; });
  if (!plan.starts.empty() && map.PartitionOf(plan.starts.front().slot) == first) {
    plan.starts.front() = request->cursor;
  }
  plan.one_at_a_time = true;
  return std::make_shared<ListKeys>(std::move(plan), *request, last_cursor);
}

std::shared_ptr<Sweep> StartRandomKey(Plan plan, std::minstd_rand& random) {
  // Each partition from some place to its end, and then from its start.
  std::ranges::shuffle(plan.starts, random);
  for (const ScanCursor& start : std::exchange(plan.starts, {})) {
    plan.starts.push_back({start.slot, std::uniform_int_distribution<uint32_t>()(random)});
    plan.starts.push_back(start);
  }
  plan.one_at_a_time = true;
  return std::make_shared<RandomKey>(std::move(plan), random());
}

std::shared_ptr<Sweep> StartWait(Args args, Plan plan, const SweepContext& context,
                                 ReplyWriter& out) {
  const std::optional<Duration> timeout = ReadWaitRequest(args, out);
  if (!timeout) return nullptr;
  plan.access = Access::kAwaitBackups;
  return std::make_shared<Wait>(std::move(plan), *timeout, context);
}

std::shared_ptr<Sweep> Start(const Command& command, Args args, Plan plan,
                             const SweepContext& context, ReplyWriter& out) {
  const ClusterMap& map = *context.map;
  switch (command.id) {
    case CommandId::kDbSize:
      return std::make_shared<DbSize>(std::move(plan));
    case CommandId::kKeys:
      return std::make_shared<ListKeys>(
          std::move(plan), ScanRequest{.count = kNoLimit, .pattern = args[1]}, std::nullopt);
    case CommandId::kScan:
      return StartScan(args, std::move(plan), map, out);
    case CommandId::kRandomKey:
      return StartRandomKey(std::move(plan), context.random);
    case CommandId::kWait:
      return StartWait(args, std::move(plan), context, out);
    case CommandId::kFlushDb:
    case CommandId::kFlushAll:
      if (args.size() > 2 ||
          (args.size() == 2 && !IsWord(args[1], "async") && !IsWord(args[1], "sync"))) {
        return Refuse(kSyntaxError, out);
      }
      plan.access = Access::kScan | Access::kErase;
      return std::make_shared<Flush>(std::move(plan));
    case CommandId::kClusterCountKeysInSlot: {
      const std::optional<Slot> slot = ReadSlot(args[2], out);
      if (!slot) return nullptr;
      std::erase_if(plan.starts, [&](const ScanCursor& start) {
        return map.PartitionOf(start.slot) != map.PartitionOf(*slot);
      });
      return std::make_shared<CountKeysInSlot>(std::move(plan), *slot);
    }
    default:
      return Refuse("ERR '" + std::string(command.name) + "' does not run on a partition", out);
  }
}

}  // namespace

std::shared_ptr<Sweep> StartSweep(const Invocation& invocation, const SweepContext& context,
                                  ReplyWriter& out) {
  Plan plan{.skip_recovering = context.from_proxy};
  if (invocation.command->id != CommandId::kClusterPartition) {
    for (PartitionId id{}; Raw(id) < context.map->partition_count(); id = Next(id)) {
      if (context.map->primary(id).server != context.self) continue;
      plan.starts.push_back({.slot = context.map->SlotsOf(id).first});
    }
    return Start(*invocation.command, invocation.args, std::move(plan), context, out);
  }
  const std::optional<Slot> slot = ReadSlot(invocation.args[2], out);
  if (!slot) return nullptr;
  const Args args = invocation.args.subspan(3);
  std::string error;
  const Command* const command = ResolveCommand(args, error);
  if (command == nullptr) return Refuse(error, out);
  plan.starts = {{.slot = *slot}};
  plan.redirects = true;
  return Start(*command, args, std::move(plan), context, out);
}

}  // namespace thermos::redis
