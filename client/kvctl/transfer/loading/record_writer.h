#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <future>
#include <string>

#include "absl/status/status.h"
#include "client/kvctl/collections/part_loader.h"
#include "client/kvctl/transfer/records/record.h"
#include "common/kv/key.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Writes records from any source, several batches at a time, in bounded memory. Records with
// one key are written in order. Stop at the first failure. Not thread-safe.
class RecordWriter {
 public:
  // The condition is ALWAYS or IF_ABSENT.
  explicit RecordWriter(Client& client,
                        v1::PutRequest::Condition condition = v1::PutRequest::ALWAYS)
      : client_(client),
        condition_(condition),
        parts_(client, /*overwrite=*/condition == v1::PutRequest::ALWAYS) {}

  // From now on, checks before each write to these databases whether the key exists, for
  // overwritten().
  void CountOverwrittenIn(DatabaseSet databases) { counted_databases_ = databases; }

  // Blocks while too much is under way. A failure is that of an earlier record. A record that has
  // expired by this machine's clock is left out, so that it removes no key.
  absl::Status Add(Record&& record);
  // Returns when all that was added is acknowledged; after a failure, all that was sent.
  absl::Status Finish();
  // Drops the records that have not been sent, so that Finish only waits for the others.
  void DropUnsent() { has_failed_ = true; }
  // Drops the parts of a collection whose last part will not come.
  void DropParts() { parts_.DropUnfinished(); }

  // How many keys are acknowledged, and for how many the condition did not hold.
  uint64_t written() const { return written_ + parts_.written(); }
  uint64_t skipped() const { return skipped_ + parts_.skipped(); }
  uint64_t expired() const { return expired_ + parts_.expired(); }
  uint64_t overwritten() const { return overwritten_; }

 private:
  struct SentBatch {
    std::future<v1::BatchResponse> response;
    size_t bytes = 0;
  };

  // The puts of some adjacent slots that have yet to be sent.
  struct Bucket {
    std::string encoded;  // A v1::BatchRequest.
    size_t bytes = 0;
  };

  absl::Status AddPart(Record&& part);
  absl::Status CountExisting(const v1::BatchRequest& batch);
  // Moves the bucket's puts to `batch`, and returns their bytes.
  size_t MovePuts(Bucket& bucket, v1::BatchRequest& batch);
  absl::Status SendNextBuckets();
  absl::Status Send(v1::BatchRequest batch, size_t bytes);
  absl::Status AwaitOldest();

  Client& client_;
  const v1::PutRequest::Condition condition_;
  PartLoader parts_;
  v1::BatchRequest one_put_;  // Reused for each record, to save allocations.
  std::array<Bucket, 128> buckets_;
  size_t next_bucket_ = 0;
  size_t waiting_bytes_ = 0;
  bool has_failed_ = false;  // What waits is then never sent.
  std::deque<SentBatch> sent_;
  size_t sent_bytes_ = 0;
  uint64_t written_ = 0;
  uint64_t skipped_ = 0;
  uint64_t expired_ = 0;
  DatabaseSet counted_databases_ = 0;
  uint64_t overwritten_ = 0;
};

}  // namespace thermos::kvctl
