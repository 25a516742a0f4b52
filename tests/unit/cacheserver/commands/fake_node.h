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

#include "cacheserver/commands/node_backend.h"
#include "cacheserver/request/spanning_step.h"
#include "tests/unit/common/net/manual_scheduler.h"
#include "tests/unit/common/redis/test_client.h"

namespace thermos::redis {

// Is server 1 of TwoServerMap.
class FakeNode final : public JobRunner, private PartitionKeyspace {
 public:
  std::unique_ptr<Backend> NewBackend() { return NewNodeBackend(*this, clock, memory); }

  static void Fail(Job& job, Step& step, const Failure& failure) {
    Reply(job, step, [&](ByteBuffer& reply) { job.Fail(step, failure, reply); });
  }

  std::shared_ptr<ClusterMap> current = std::make_shared<ClusterMap>(TwoServerMap());
  net::ManualScheduler clock;
  net::ClientMemory memory{1024 * kMiB};
  // Called when all steps of a job have run.
  std::function<void(Job&)> finish = [](Job& job) { job.Finish(); };
  size_t kept_value_bytes = kMaxValueBytes;  // The rest of a value is forgotten.
  bool refuse_next_step = false;
  int jobs = 0;
  Step last_step;

 private:
  struct Stored {
    std::string value;
    UnixMillis expires_at = kNeverExpires;
  };
  using Keys = std::map<std::string, Stored, std::less<>>;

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
      } else if (step.program != nullptr) {
        Reply(job, step, [&](ByteBuffer& reply) { RunInBuffer(job, *step.program, reply); });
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

  void RunInBuffer(const Job& job, const Program& program, ByteBuffer& reply) {
    PartitionSource source(*this);
    Buffer buffer(source, job.terms.max_write_bytes);
    program.Run(buffer, reply, SIZE_MAX);
    for (const auto& [object, erases] : buffer.Writes()) {
      if (erases) {
        Erase(object.key);
      } else {
        Put(object);
      }
    }
  }

  size_t ValueBytes(const Step& step) {
    size_t bytes = 0;
    for (const std::string_view key : step.keys) {
      bytes += Live(partitions_[partition()], key).value_or(Object()).value.size();
    }
    return HasAny(step.access, Access::kReturnsValues) ? bytes : 0;
  }

  PartitionId partition() const { return current->PartitionOf(last_step.slot); }

  Keys& Use(Access access, std::string_view key = {}) {
    CHECK(HasAny(last_step.access, access));
    CHECK(HasAny(last_step.access, Access::kScan) ||
          (std::ranges::count(last_step.keys, key) > 0 && SlotOf(key) == last_step.slot));
    return partitions_[partition()];
  }

  std::optional<Object> Live(const Keys& keys, std::string_view key) const {
    const auto found = keys.find(key);
    if (found == keys.end()) return std::nullopt;
    const Object object{found->first, found->second.value, found->second.expires_at};
    return object.ExpiredAt(now()) ? std::nullopt : std::optional(object);
  }

  void Notify(const std::string& key) {
    std::erase_if(watches_, [&key](const auto& watch) { return watch.first.first == key; });
  }

  UnixMillis now() const override { return clock.WallNow(); }

  std::optional<Object> Find(std::string_view key) override {
    return Live(Use(Access::kRead, key), key);
  }

  void Put(const Object& object) override {
    const std::string key(object.key);
    CHECK_LE(object.value.size(), kMaxValueBytes);
    Use(Access::kWrite, key)[key] = {std::string(object.value.substr(0, kept_value_bytes)),
                                     object.expires_at};
    Notify(key);
  }

  bool IsPinned(std::string_view /*key*/) override { return false; }
  bool Unpin(std::string_view /*key*/) override { std::abort(); }  // No Redis command does.

  bool Erase(std::string_view key) override {
    Keys& keys = Use(Access::kErase, key);
    if (!Live(keys, key)) return false;
    Notify(std::string(key));
    return keys.erase(std::string(key)) > 0;
  }

  // A sixteenth of the hashes at a time.
  uint32_t Scan(uint32_t position, Expired expired,
                absl::FunctionRef<void(const Object&)> visit) override {
    const Keys& keys = Use(Access::kScan);
    const uint32_t last = position | 0x0FFFFFFF;
    for (const auto& [key, stored] : keys) {
      const auto hash = static_cast<uint32_t>(std::hash<std::string>()(key));
      if (hash < position || hash > last) continue;
      if (expired == Expired::kVisit || Live(keys, key))
        visit({key, stored.value, stored.expires_at});
    }
    return last + 1;
  }

  size_t Count() override { return Use(Access::kScan).size(); }

  void Watch(std::string_view key, const std::shared_ptr<const WatchId>& watch) override {
    CHECK(!HasAny(last_step.access, Access::kAllowBackup));
    watches_[{std::string(key), *watch}] = Find(key).has_value();
  }

  bool IsWatched(std::string_view key, WatchId watch) override {
    const auto found = watches_.find({std::string(key), watch});
    return found != watches_.end() && found->second == Find(key).has_value();
  }

  void Observe(const std::shared_ptr<ChangeObserver>& /*observer*/) override {
    LOG(FATAL) << "no Redis command observes a partition";
  }

  const ServerInfo self_ = TwoServerMap().servers[0];
  std::shared_ptr<const ClusterMap> map_;
  std::map<PartitionId, Keys> partitions_;
  std::map<std::pair<std::string, WatchId>, bool> watches_;  // With whether the key existed.
};

}  // namespace thermos::redis
