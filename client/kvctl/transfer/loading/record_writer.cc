#include "client/kvctl/transfer/loading/record_writer.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "client/kvctl/collections/repeat.h"

namespace thermos::kvctl {
namespace {

// Split among the servers, a batch still makes messages whose fixed cost does not matter.
constexpr size_t kBatchBytes = kMiB;
// Keeps the servers busy while the next batch is read.
constexpr size_t kMaxSentBytes = 4 * kBatchBytes;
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
  NoteKey(record);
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
  if (batch_bytes_ < kBatchBytes) return absl::OkStatus();
  if (absl::Status sent = Send(); !sent.ok()) return sent;
  while (sent_bytes_ > kMaxSentBytes) {
    if (absl::Status status = AwaitOldest(); !status.ok()) return status;
  }
  return absl::OkStatus();
}

absl::Status RecordWriter::AddPart(Record&& part) {
  // An earlier record may have the same key.
  absl::Status status = Finish();
  const uint64_t written_before = parts_.written();
  const uint64_t overwritten_before = overwritten_;
  // The key itself changes only with the last part.
  if (!part.elements.has_more()) NoteKey(part);
  if (status.ok()) status = CountExisting();
  if (status.ok()) status = parts_.Add(std::move(part));
  if (parts_.written() == written_before) overwritten_ = overwritten_before;
  return status;
}

void RecordWriter::NoteKey(const Record& record) {
  if (!Includes(counted_databases_, static_cast<Space>(record.database))) return;
  RedisCommand& lookup = lookups_[record.database];
  if (lookup.empty()) lookup.emplace_back("EXISTS");
  lookup.push_back(record.key);
}

absl::Status RecordWriter::CountExisting() {
  for (const auto& lookup : std::exchange(lookups_, {})) {
    const auto found =
        RepeatWhileUnknown([&] { return client_.Database(lookup.first).Execute({lookup.second}); });
    if (!found.ok()) return found.status();
    if (found->replies(0).has_error()) return absl::AbortedError(found->replies(0).error());
    overwritten_ += found->replies(0).integer();
  }
  return absl::OkStatus();
}

absl::Status RecordWriter::Finish() {
  absl::Status status = batch_bytes_ > 0 ? Send() : absl::OkStatus();
  while (!sent_.empty()) status.Update(AwaitOldest());
  return status;
}

absl::Status RecordWriter::Send() {
  if (absl::Status counted = CountExisting(); !counted.ok()) return counted;
  auto response = std::make_shared<std::promise<v1::BatchResponse>>();
  sent_.push_back({response->get_future(), batch_bytes_});
  sent_bytes_ += std::exchange(batch_bytes_, 0);
  client_.BatchAsync(std::exchange(batch_, {}),
                     [response](v1::BatchResponse&& got) { response->set_value(std::move(got)); });
  return absl::OkStatus();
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
