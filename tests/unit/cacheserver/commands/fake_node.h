// Stands in for a Node: runs each job at once on plain maps, and aborts if a step does what it has
// not declared.
#pragma once

#include <glog/logging.h>

#include <algorithm>
#include <functional>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "cacheserver/commands/node_backend.h"
#include "tests/unit/common/resp/test_client.h"

namespace thermos::redis {

// Is server 1 of TwoServerMap.
class FakeNode final : private Keyspace {
 public:
  std::unique_ptr<Backend> NewBackend() {
    return NewNodeBackend(
        {TwoServerMap().servers[0], [this] { return map; },
         [this](const std::shared_ptr<Job>& job) { Submit(*job); },
         [this](std::string_view message) { return ReceiveLog(message); }, &results},
        clock);
  }

  std::shared_ptr<ClusterMap> map = std::make_shared<ClusterMap>(TwoServerMap());
  ManualClock clock;
  ResultBudget results{kMiB};
  // Called when all steps of a job have run.
  std::function<void(Job&)> finish = [](Job& job) { job.Finish(); };
  size_t kept_value_bytes = kMaxValueBytes;  // The rest of a value is forgotten.
  bool refuse_next_step = false;
  int jobs = 0;
  std::string log_marks;  // The last byte of each message of the log.
  Step last_step;

 private:
  struct Stored {
    std::string value;
    UnixMillis expires_at = kNeverExpires;
  };
  using Keys = std::map<std::string, Stored, std::less<>>;

  void Submit(Job& job) {
    ++jobs;
    for (size_t i = 0; i < job.steps().size() && !job.has_had_enough(); ++i) {
      last_step = job.steps()[i];
      if (std::exchange(refuse_next_step, false)) {
        job.Fail(i, {.message = "later"});
      } else if (map == nullptr) {
        job.Fail(i, {.kind = Failure::Kind::kClusterDown, .message = "no map"});
      } else if (const ServerId primary = map->primary(partition()).server;
                 primary != ServerId{1} && !last_step.allow_backup) {
        job.Fail(i, {.kind = Failure::Kind::kMoved,
                     .resp_address = map->FindServer(primary)->resp_address});
      } else {
        job.Run(i, *this);
      }
    }
    finish(job);
  }

  absl::Status ReceiveLog(std::string_view message) {
    if (!message.starts_with("log")) return absl::InvalidArgumentError("no log");
    log_marks += message.back();
    return absl::OkStatus();
  }

  PartitionId partition() const { return map->PartitionOf(last_step.slot); }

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
    for (const auto& [watched, flag] : watches_) {
      if (const auto held = flag.lock(); held != nullptr && watched == key) *held = true;
    }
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

  bool Unpin(std::string_view /*key*/) override { LOG(FATAL) << "no Redis command unpins"; }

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

  void Watch(std::string_view key, const std::shared_ptr<ChangeFlag>& flag) override {
    Use(Access::kRead, key);
    CHECK(!last_step.allow_backup);
    watches_.emplace_back(key, flag);
  }

  void Observe(const std::shared_ptr<ChangeObserver>& /*observer*/) override {
    LOG(FATAL) << "no Redis command observes a partition";
  }

  std::map<PartitionId, Keys> partitions_;
  std::vector<std::pair<std::string, std::weak_ptr<ChangeFlag>>> watches_;
};

}  // namespace thermos::redis
