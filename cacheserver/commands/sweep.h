// A command that visits partitions instead of naming keys, such as SCAN, DBSIZE or FLUSHDB.
#pragma once

#include <functional>
#include <memory>
#include <random>
#include <vector>

#include "cacheserver/request/job.h"
#include "common/map/cluster_map.h"
#include "common/redis/batch.h"

namespace thermos::redis {

// Each round is a job that takes one short page from each partition still to visit, or from the
// first of them only, so that no lock is held for long.
class Sweep : public Job {
 public:
  struct Plan {
    std::vector<ScanCursor> starts;
    Access access = Access::kScan;
    bool one_at_a_time = false;
    bool skip_recovering = false;
    // The client chose the partition, so it can follow a MOVED.
    bool redirects = false;
  };

  explicit Sweep(Plan plan) : plan_(std::move(plan)) {}

  // False if there is nothing to submit.
  bool PrepareRound(RoundListener& listener);
  // True when the reply is ready.
  bool FinishRound();
  void Reply(ReplyWriter& out);

  std::span<const Step> steps() const final { return steps_; }
  bool skip_recovering() const final { return plan_.skip_recovering; }
  // A sweep does no harm twice, but must not hold up a proxy's other clients.
  bool client_resends() const final { return plan_.skip_recovering; }
  bool ClientHasGone() const final { return listener_->ClientHasGone(); }
  void Run(size_t step, Keyspace& keyspace) final;
  void Fail(size_t step, const Failure& failure) override;
  void Finish() final { listener_->OnRoundEnd(); }

 protected:
  // Visits keys from `position` on: about `limit` or a page's worth, whichever is less. Returns
  // where to go on, or 0.
  static uint32_t ScanPage(Keyspace& keyspace, uint32_t position, size_t limit,
                           absl::FunctionRef<void(const Object&)> visit,
                           Expired expired = Expired::kSkip);

  // Where the sweep would go on.
  const std::vector<ScanCursor>& remaining() const { return plan_.starts; }

 private:
  // Under the partition's lock. Returns the position of the next page, or 0.
  virtual uint32_t RunPage(Keyspace& keyspace, uint32_t position) = 0;
  // After each round, with no lock held. True ends the sweep early.
  virtual bool Digest() { return false; }
  virtual void WriteResult(ReplyWriter& out) = 0;

  Plan plan_;
  std::vector<Step> steps_;
  ByteBuffer failure_;
  RoundListener* listener_ = nullptr;
};

struct SweepContext {
  std::shared_ptr<const ClusterMap> map;
  std::function<std::shared_ptr<const ClusterMap>()> newest_map;
  ServerId self = ServerId::kNone;
  bool from_proxy = false;
  std::minstd_rand& random;
};

// For a command of Scope::kSweep. Gives null if it has written an error instead.
std::shared_ptr<Sweep> StartSweep(const Invocation& invocation, const SweepContext& context,
                                  ReplyWriter& out);

}  // namespace thermos::redis
