// Cuts what a source sends to its replicas into transactions. Does no I/O.
#pragma once

#include <deque>
#include <string>

#include "absl/status/status.h"
#include "client/kvctl/transfer/follow/position.h"
#include "client/kvctl/transfer/follow/source_write.h"
#include "client/kvctl/transfer/loading/database_choice.h"
#include "client/kvctl/transfer/redis/redis_source.h"
#include "common/base/byte_buffer.h"
#include "common/resp/request_parser.h"

namespace thermos::kvctl {

// These two failures mean that only a new snapshot can make the copy right again.
inline absl::Status NeedsSnapshot(const std::string& cause) { return absl::DataLossError(cause); }
inline absl::Status SlotsAreMoving() { return absl::OutOfRangeError("slots are moving"); }

class TransactionReader {
 public:
  // The source has the keys of `slots`.
  TransactionReader(const DatabaseChoice& choice, const SlotSet& slots, const Position& from)
      : choice_(choice), slots_(slots), offset_(from.offset), database_(from.database) {}

  // The caller appends the source's bytes to this.
  ByteBuffer& input() { return input_; }
  // Adds the transactions that have arrived whole. The reader cannot go on after a failure.
  absl::Status Read(UnixMillis now, std::deque<SourceTransaction>& transactions);

 private:
  absl::Status Take(resp::Args words, UnixMillis now);
  absl::Status AddWrite(RedisCommand command);
  absl::Status AddFlush(const std::string& name);
  // For MOVE and COPY, whose word at `place` names another database.
  absl::Status AddTransfer(RedisCommand command, size_t place);
  absl::Status AddKeyed(RedisCommand command);

  const DatabaseChoice choice_;
  const SlotSet slots_;
  int64_t offset_;  // Of the start of the input.
  uint64_t database_;
  ByteBuffer input_;
  resp::RequestParser parser_;
  bool is_in_multi_ = false;
  SourceTransaction transaction_;
};

}  // namespace thermos::kvctl
