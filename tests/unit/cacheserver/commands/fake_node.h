// Stands in for a Node: runs each job at once on plain maps, and aborts if a step does what it has
// not declared.
#pragma once

#include <glog/logging.h>

#include <algorithm>
#include <cstdlib>
#include <functional>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "cacheserver/pubsub/subscription_table.h"
#include "cacheserver/redis/node_backend.h"
#include "cacheserver/request/spanning_step.h"
#include "cacheserver/types/strings.h"
#include "tests/unit/common/net/manual_scheduler.h"
#include "tests/unit/common/redis/test_client.h"

namespace thermos::redis {

// Is server 1 of TwoServerMap.
class FakeNode final : public JobRunner, private PartitionKeyspace {
 public:
  std::unique_ptr<Backend> NewBackend() {
    return NewNodeBackend(*this, clock, memory, DialNobody());
  }

  static void Fail(Job& job, Step& step, const Failure& failure) {
    Reply(job, step, [&](ByteBuffer& reply) { job.Fail(step, failure, reply); });
  }

  std::shared_ptr<ClusterMap> current = std::make_shared<ClusterMap>(TwoServerMap());
  net::ManualScheduler clock;
  net::ClientMemory memory{1024 * kMiB};
  // Called when all steps of a job have run.
  std::function<void(Job&)> finish = [](Job& job) { job.Finish(); };
  size_t kept_value_bytes = kMaxValueBytes;  // The rest of a string is forgotten.
  bool refuse_next_step = false;
  int jobs = 0;
  Step last_step;

 private:
  struct Stored {
    std::string value;
    Object object;  // Without its key and its value.
  };
  using Keys = std::map<OwnedKey, Stored, KeyOrder>;

  // A script that asks about the whole database finds it empty.
  struct AnyKeys : PartitionSource {
    using PartitionSource::PartitionSource;
    size_t Count(Space /*database*/) override { return 0; }
    void List(const KeyFilter& /*filter*/, KeyVisitor /*visit*/) override {}
    void BeginClear() override {}
  };

  static void Reply(Job& job, Step& step, absl::FunctionRef<void(ByteBuffer&)> write) {
    ByteBuffer& replies = *job.terms.replies;
    step.outcome = Step::Outcome::kRead;
    step.reply_begin = replies.size();
    write(replies);
    step.reply_bytes = replies.size() - step.reply_begin;
  }

  const ServerInfo& self() const override { return self_; }
  const std::shared_ptr<const ClusterMap>& map() override { return map_ = current; }

  void Submit(Job& job) override {
    ++jobs;
    const size_t before = job.terms.replies->size();
    for (Step& step : job.round()) {
      last_step = step;
      if (std::exchange(refuse_next_step, false)) {
        Fail(job, step, {.message = "later"});
      } else if (current == nullptr) {
        Fail(job, step, kNotJoined);
      } else if (const ServerId primary = current->primary(partition()).server;
                 primary != self_.id && !HasAny(step.access, Access::kAllowBackup)) {
        Fail(job, step,
             {.kind = Failure::Kind::kMoved,
              .resp_address = current->FindServer(primary)->resp_address});
      } else if (step.is_buffered()) {
        Reply(job, step, [&](ByteBuffer& reply) { RunInBuffer(job, step, reply); });
      } else {
        step.reply_bytes = ValueBytes(step);
        const size_t needed = std::min<size_t>(step.reply_bytes, job.terms.max_reply_bytes);
        if (needed > 0 && job.terms.replies->size() - before + needed > job.terms.reply_room) break;
        Reply(job, step, [&](ByteBuffer& reply) { job.Run(step, *this, reply); });
      }
    }
    finish(job);
  }

  void Coordinate(SpanningStep& step) override { step.Fail({.message = "this node has no peers"}); }
  void AddWaiter(std::shared_ptr<const Waiter> waiter) override {
    waiter->signal(WaitSignal::kListed);
  }
  SubscriptionTable& subscriptions() override { return subscriptions_; }
  void AskForSetting(const std::string& /*name*/, SettingChange /*change*/) override {}
  void RemoveWaiter(std::shared_ptr<const Waiter> /*waiter*/) override {}

  void RunInBuffer(Job& job, const Step& step, ByteBuffer& reply) {
    AnyKeys source(*this);
    Buffer buffer(source, job.terms.max_write_bytes);
    job.RunBuffered(step, buffer, reply, SIZE_MAX);
    for (const auto& [object, erases] : buffer.Writes()) {
      if (IsMessage(object)) continue;
      if (erases) {
        Erase(object.id());
      } else {
        Put(object);
      }
    }
  }

  size_t ValueBytes(const Step& step) {
    size_t bytes = 0;
    for (const Key key : step.keys.all()) {
      bytes += StringLength(Live(partitions_[partition()], key).value_or(Object()));
    }
    return HasAny(step.access, Access::kReturnsValues) ? bytes : 0;
  }

  PartitionId partition() const { return current->PartitionOf(last_step.slot); }

  Keys& Use(Access access, Key key = {}) {
    CHECK(HasAny(last_step.access, access | Access::kScripted));
    CHECK(
        HasAny(last_step.access, Access::kScan | Access::kScripted) || key.is_page() ||
        (std::ranges::count(last_step.keys.all(), key) > 0 && SlotOf(key.name) == last_step.slot));
    return partitions_[partition()];
  }

  static Object ObjectOf(const Keys::value_type& stored) {
    Object object = stored.second.object;
    object.key = stored.first.name;
    object.value = stored.second.value;
    return object;
  }

  std::optional<Object> Live(const Keys& keys, Key key) const {
    const auto found = keys.find(key);
    if (found == keys.end() || found->second.object.ExpiredAt(now())) return std::nullopt;
    return ObjectOf(*found);
  }

  UnixMillis now() const override { return clock.WallNow(); }
  const Paging& paging() const override { return paging_; }

  std::optional<Object> Find(Key key) override { return Live(Use(Access::kRead, key), key); }
  std::optional<Object> Inspect(Key page) override { return Find(page); }

  std::optional<KeyUse> UseOf(Key key) override {
    return Live(Use(Access::kAsksUse, key), key) ? std::optional(KeyUse()) : std::nullopt;
  }

  // The pages of a head that goes are left behind, where nothing finds them.
  void Put(const Object& object) override {
    CHECK_LE(object.value.size(), kMaxValueBytes);
    const OwnedKey key(object.id());
    const bool is_plain = object.type == ObjectType::kString && !object.is_head;
    Stored stored{std::string(object.value.substr(0, is_plain ? kept_value_bytes : SIZE_MAX)),
                  object};
    stored.object.key = stored.object.value = {};
    Use(Access::kWrite, key)[key] = std::move(stored);
    watches_.erase(key);
  }

  bool IsPinned(Key /*key*/) override { return false; }

  // A buffered step may erase during a decode, so it need not declare that.
  bool Erase(Key key) override {
    Keys& keys =
        Use(last_step.is_buffered() ? Access::kWrite | Access::kErase : Access::kErase, key);
    if (!Live(keys, key)) return false;
    watches_.erase(OwnedKey(key));
    keys.erase(keys.find(key));
    return true;
  }

  // A sixteenth of the hashes at a time.
  uint32_t Scan(DatabaseSet databases, uint32_t position, Expired expired, ScanValues /*values*/,
                absl::FunctionRef<void(const Object&)> visit) override {
    const Keys& keys = Use(Access::kScan);
    const uint32_t last = position | 0x0FFFFFFF;
    for (const auto& stored : keys) {
      const OwnedKey& key = stored.first;
      const auto hash = static_cast<uint32_t>(std::hash<std::string>()(key.name));
      if (hash < position || hash > last || !Includes(databases, key.space)) continue;
      if (expired == Expired::kVisit || Live(keys, key)) visit(ObjectOf(stored));
    }
    return last + 1;
  }

  uint32_t ScanStored(uint32_t position, StoredVisitor visit) override {
    return Scan(kAllDatabases, position, Expired::kSkip, ScanValues::kNo,
                [&](const Object& object) { visit(object, /*is_cold=*/false); });
  }

  size_t Count(Space database) override {
    return std::ranges::count(Use(Access::kScan), database,
                              [](const auto& stored) { return stored.first.space; });
  }

  void Watch(Key key, const std::shared_ptr<const WatchId>& watch) override {
    CHECK(!HasAny(last_step.access, Access::kAllowBackup));
    watches_[OwnedKey(key)][*watch] = Find(key).has_value();
  }

  bool IsWatched(Key key, WatchId watch) override {
    const std::map<WatchId, bool>& watches = watches_[OwnedKey(key)];
    return watches.contains(watch) && watches.at(watch) == Find(key).has_value();
  }

  void Observe(const std::shared_ptr<ChangeObserver>& /*observer*/) override {
    LOG(FATAL) << "no Redis command observes a partition";
  }

  const ServerInfo self_ = TwoServerMap().servers[0];
  SubscriptionTable subscriptions_;
  const Paging paging_{self_.id, TwoServerMap()};
  std::shared_ptr<const ClusterMap> map_;
  std::map<PartitionId, Keys> partitions_;
  std::map<OwnedKey, std::map<WatchId, bool>, KeyOrder> watches_;  // With whether the key existed.
};

}  // namespace thermos::redis
