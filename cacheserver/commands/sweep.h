// A command that visits partitions instead of naming keys, such as SCAN, DBSIZE or FLUSHDB.
#pragma once

#include <vector>

#include "absl/functional/function_ref.h"
#include "cacheserver/request/job.h"
#include "common/redis/batch.h"

namespace thermos::redis {

// Each round takes one short page from each partition still to visit, or from the first of them
// only, so that nothing holds a loop for long.
class Sweep : public Job {
 public:
  struct Plan {
    std::vector<ScanCursor> starts;
    DatabaseSet databases = 0;
    Access access = Access::kScan;
    bool one_at_a_time = false;
    bool from_proxy = false;
    // The client chose the partition, so it can follow a MOVED.
    bool redirects = false;
  };

  explicit Sweep(Plan plan);

  void StartRound(JobRunner& node, RoundListener& listener);
  // True when the reply is ready.
  bool FinishRound();
  void Reply(ReplyWriter& out);

  // What it keeps from round to round.
  virtual size_t held_bytes() const { return 0; }

 protected:
  enum class Progress { kWantsPages, kWantsTime, kDone };

  // Visits keys from `position` on: about `limit` or a page's worth, whichever is less. Returns
  // where to go on, or 0.
  uint32_t ScanPage(PartitionKeyspace& keyspace, uint32_t position, size_t limit,
                    absl::FunctionRef<void(const Object&)> visit,
                    Expired expired = Expired::kSkip) const;

  // Where the sweep would go on.
  const std::vector<ScanCursor>& remaining() const { return plan_.starts; }
  RoundListener& listener() const { return *listener_; }
  // Ends the sweep with this reply.
  Progress Refuse(std::string_view error);

 private:
  // On the partition's loop, beside the pages of others. Writes what it finds to `page`, as
  // replies, and returns the position of the next page, or 0.
  virtual uint32_t ReadPage(PartitionKeyspace& keyspace, uint32_t position,
                            ReplyWriter& page) const = 0;
  // Adds what the round's pages have found to the result. After kWantsTime it is called again with
  // the rest of them.
  virtual Progress MergePages(ReplyReader& pages) = 0;
  virtual void WriteResult(ReplyWriter& out) = 0;
  // Returns whether the failure of a page is the command's reply.
  virtual bool OnFailure() { return true; }

  void Run(const Step& step, PartitionKeyspace& keyspace, ByteBuffer& reply) final;
  void Fail(const Step& step, const Failure& failure, ByteBuffer& reply) final;
  bool ClientHasGone() const final { return listener_->ClientHasGone(); }
  void Finish() final { listener_->OnRoundEnd(); }
  void CollectPages();

  Plan plan_;
  RefusedSlots refused_slots_;
  ByteBuffer replies_;
  ByteBuffer pages_;
  ReplyReader unmerged_{""};
  Progress progress_ = Progress::kWantsPages;
  ByteBuffer error_;
  RoundListener* listener_ = nullptr;
};

}  // namespace thermos::redis
