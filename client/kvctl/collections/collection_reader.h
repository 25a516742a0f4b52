// Reads collections of any size with Redis commands, in bounded memory.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "client/kvctl/collections/command_source.h"
#include "client/kvctl/transfer/records/record.h"

namespace thermos::kvctl {

struct ReadOptions {
  // Gives a sorted set in its order. Members can then be missed if it changes meanwhile.
  bool by_score = false;
  bool with_groups = true;  // Of streams.
};

// The first elements of many keys are read in one round, so a small collection is read at one
// instant. A larger one takes further rounds, each sized by the replies before it.
class CollectionReader {
 public:
  using Sink = absl::FunctionRef<absl::Status(Record)>;

  explicit CollectionReader(ReadOptions options = {}) : options_(options) {}

  // Reads the collections that `keys` name. Each of these records has its type but no elements.
  // `sink` gets copies of them with the elements, one key after another. If a record's
  // `expires_at_ms` is 0, its copies get the source's time to live. A key that no longer exists
  // gives no record. After a failure, a collection may lack its last part.
  absl::Status Read(CommandSource& source, std::span<const Record> keys, Sink sink);

  // A line about the keys whose records may be wrong because they changed meanwhile; or nothing.
  std::string Warning() const;

 private:
  class Reading;

  // Reads a key to its end. `first` has the replies of its first round, if that has run.
  absl::Status ReadRest(CommandSource& source, Reading& reading, std::span<v1::Reply> first,
                        Sink sink);
  // Counts the key if it changed while it was read, and adds its name to a failure of the source.
  absl::Status FinishKey(const Reading& reading, const absl::Status& status);

  const ReadOptions options_;
  size_t keys_per_round_ = 1;
  uint64_t changed_keys_ = 0;
  std::string first_changed_key_;
};

}  // namespace thermos::kvctl
