#include "client/kvctl/transfer/loading/record_writer.h"

#include <glog/logging.h>

#include <algorithm>
#include <map>
#include <memory>
#include <utility>

#include "client/kvctl/collections/repeat.h"
#include "common/map/slot.h"

namespace thermos::kvctl {
namespace {

// At this size, the fixed cost of a batch's messages does not matter.
constexpr size_t kBatchBytes = kMiB / 2;
// Puts wait to be sorted by slot. A server takes a batch for a few partitions faster than one for
// all, since it needs fewer messages for their logs and fewer of their indexes in its caches.
constexpr size_t kMaxWaitingBytes = 32 * kMiB;
// Keeps the servers busy while the next batch is read.
constexpr size_t kMaxSentBytes = 6 * kMiB;
// About what an operation takes in memory, beyond its key and value.
constexpr size_t kOperationBytes = 200;

}  // namespace

absl::Status RecordWriter::Add(Record&& record) {
  if (record.is_part()) return AddPart(std::move(record));
  if (record.expires_at_ms != 0 || record.ttl_ms > kMaxTtlMillis) {
    const UnixMillis now = SystemClock().WallNow();
    if (record.expires_at_ms == 0) {
      record.expires_at_ms = now + std::min<uint64_t>(record.ttl_ms, INT64_MAX - now);
    }
    if (record.expires_at_ms <= now) {
      ++expired_;
      return absl::OkStatus();
    }
    record.ttl_ms = std::min<uint64_t>(record.expires_at_ms - now, kMaxTtlMillis);
  }
  Bucket& bucket = buckets_[Raw(SlotOf(record.key)) * buckets_.size() / kSlotCount];
  size_t bytes = record.key.size() + record.value.size() + kOperationBytes;
  if (one_put_.operations().empty()) one_put_.add_operations();
  v1::PutRequest& put = *one_put_.mutable_operations(0)->mutable_put();
  put.mutable_key()->swap(record.key);
  put.set_database(record.database);
  put.mutable_value()->swap(record.value);
  put.clear_elements();
  if (!record.is_string()) {
    bytes += record.elements.SpaceUsedLong();
    *put.mutable_elements() = std::move(record.elements);
  }
  put.set_ttl_ms(record.ttl_ms);
  put.set_expires_at_ms(record.expires_at_ms);
  put.set_pin(record.pinned);
  put.set_condition(condition_);
  if (bucket.bytes + bytes >= kBatchBytes) {
    // This spares a large value the copies.
    v1::BatchRequest batch;
    bytes += MovePuts(bucket, batch);
    batch.mutable_operations()->AddAllocated(one_put_.mutable_operations()->ReleaseLast());
    return Send(std::move(batch), bytes);
  }
  one_put_.AppendToString(&bucket.encoded);
  bucket.bytes += bytes;
  waiting_bytes_ += bytes;
  return waiting_bytes_ > kMaxWaitingBytes ? SendNextBuckets() : absl::OkStatus();
}

absl::Status RecordWriter::AddPart(Record&& part) {
  // An earlier record may have the same key.
  absl::Status status = Finish();
  const uint64_t written_before = parts_.written();
  const uint64_t overwritten_before = overwritten_;
  // The key itself changes only with the last part.
  if (status.ok() && !part.elements.has_more()) {
    v1::BatchRequest whole;
    v1::PutRequest& put = *whole.add_operations()->mutable_put();
    put.set_key(part.key);
    put.set_database(part.database);
    status = CountExisting(whole);
  }
  if (status.ok()) status = parts_.Add(std::move(part));
  if (parts_.written() == written_before) overwritten_ = overwritten_before;
  return status;
}

absl::Status RecordWriter::CountExisting(const v1::BatchRequest& batch) {
  if (counted_databases_ == 0) return absl::OkStatus();
  std::map<uint32_t, RedisCommand> lookups;  // By database.
  for (const v1::Operation& operation : batch.operations()) {
    const uint32_t database = operation.put().database();
    if (!Includes(counted_databases_, static_cast<Space>(database))) continue;
    lookups.try_emplace(database, 1, "EXISTS").first->second.push_back(operation.put().key());
  }
  for (const auto& lookup : lookups) {
    const auto found =
        RepeatWhileUnknown([&] { return client_.Database(lookup.first).Execute({lookup.second}); });
    if (!found.ok()) return found.status();
    if (found->replies(0).has_error()) return absl::AbortedError(found->replies(0).error());
    overwritten_ += found->replies(0).integer();
  }
  return absl::OkStatus();
}

absl::Status RecordWriter::Finish() {
  absl::Status status;
  while (waiting_bytes_ > 0 && !has_failed_) status = SendNextBuckets();
  while (!sent_.empty()) status.Update(AwaitOldest());
  return status;
}

size_t RecordWriter::MovePuts(Bucket& bucket, v1::BatchRequest& batch) {
  CHECK(batch.MergeFromString(std::exchange(bucket.encoded, {})));
  waiting_bytes_ -= bucket.bytes;
  return std::exchange(bucket.bytes, 0);
}

absl::Status RecordWriter::SendNextBuckets() {
  v1::BatchRequest batch;
  size_t bytes = 0;
  while (bytes < kBatchBytes / 2 && waiting_bytes_ > 0) {
    bytes += MovePuts(buckets_[next_bucket_++ % buckets_.size()], batch);
  }
  return Send(std::move(batch), bytes);
}

absl::Status RecordWriter::Send(v1::BatchRequest batch, size_t bytes) {
  absl::Status status = CountExisting(batch);
  if (status.ok()) {
    auto response = std::make_shared<std::promise<v1::BatchResponse>>();
    sent_.push_back({response->get_future(), bytes});
    sent_bytes_ += bytes;
    client_.BatchAsync(std::move(batch), [response](v1::BatchResponse&& got) {
      response->set_value(std::move(got));
    });
  }
  while (status.ok() && sent_bytes_ > kMaxSentBytes) status = AwaitOldest();
  has_failed_ |= !status.ok();
  return status;
}

absl::Status RecordWriter::AwaitOldest() {
  const v1::BatchResponse response = sent_.front().response.get();
  sent_bytes_ -= sent_.front().bytes;
  sent_.pop_front();
  absl::Status status;
  for (const v1::Result& result : response.results()) {
    if (!result.has_error()) {
      ++(result.put().applied() ? written_ : skipped_);
    } else if (status.ok()) {
      status = ToStatus(result.error());
    }
  }
  return status;
}

}  // namespace thermos::kvctl
