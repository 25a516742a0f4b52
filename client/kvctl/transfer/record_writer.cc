#include "client/kvctl/transfer/record_writer.h"

#include <algorithm>
#include <memory>
#include <utility>

namespace thermos::kvctl {
namespace {

// Split among the servers, a batch still makes messages whose fixed cost does not matter.
constexpr size_t kBatchBytes = kMiB;
// Keeps the servers busy while the next batch is read.
constexpr size_t kMaxSentBytes = 4 * kBatchBytes;
// About what an operation takes in memory, beyond its key and value.
constexpr size_t kOperationBytes = 200;

}  // namespace

absl::Status RecordWriter::Add(Record record) {
  if (record.is_part()) {
    // An earlier record may have the same key.
    const absl::Status finished = Finish();
    return finished.ok() ? parts_.Add(std::move(record)) : finished;
  }
  const UnixMillis now = SystemClock().WallNow();
  if (record.expires_at_ms == 0 && record.ttl_ms > kMaxTtlMillis) {
    record.expires_at_ms = now + std::min<uint64_t>(record.ttl_ms, INT64_MAX - now);
  }
  if (record.expires_at_ms != 0) {
    if (record.expires_at_ms <= now) {
      ++expired_;
      return absl::OkStatus();
    }
    record.ttl_ms = std::min<uint64_t>(record.expires_at_ms - now, kMaxTtlMillis);
  }
  batch_bytes_ += record.key.size() + record.value.size() + kOperationBytes;
  v1::PutRequest& put = *batch_.add_operations()->mutable_put();
  put.set_key(std::move(record.key));
  put.set_database(record.database);
  put.set_value(std::move(record.value));
  if (!record.is_string()) {
    batch_bytes_ += record.elements.SpaceUsedLong();
    *put.mutable_elements() = std::move(record.elements);
  }
  put.set_ttl_ms(record.ttl_ms);
  put.set_expires_at_ms(record.expires_at_ms);
  put.set_pin(record.pinned);
  put.set_condition(condition_);
  if (batch_bytes_ >= kBatchBytes) Send();
  while (sent_bytes_ > kMaxSentBytes) {
    if (absl::Status status = AwaitOldest(); !status.ok()) return status;
  }
  return absl::OkStatus();
}

absl::Status RecordWriter::Finish() {
  if (batch_bytes_ > 0) Send();
  absl::Status status;
  while (!sent_.empty()) status.Update(AwaitOldest());
  return status;
}

void RecordWriter::Send() {
  auto response = std::make_shared<std::promise<v1::BatchResponse>>();
  sent_.push_back({response->get_future(), batch_bytes_});
  sent_bytes_ += std::exchange(batch_bytes_, 0);
  client_.BatchAsync(std::exchange(batch_, {}),
                     [response](v1::BatchResponse&& got) { response->set_value(std::move(got)); });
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
