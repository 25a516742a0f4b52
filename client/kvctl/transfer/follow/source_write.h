// The source's writes, as Thermos takes them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "thermos/client.h"

namespace thermos::kvctl {

struct SourceWrite {
  uint64_t database = 0;
  RedisCommand command;
  std::vector<std::string> keys;  // All that it names. It may change the first `changed_keys`.
  size_t changed_keys = 0;
  // Empty if Thermos can apply the write. Otherwise it completes a sentence about its key.
  std::string unsupported_reason;
};

// One transaction of the source, or one command outside any. It may have no writes.
struct SourceTransaction {
  std::vector<SourceWrite> writes;
  size_t bytes = 0;
  // Where it ends in the source's history, and the database that is selected there.
  int64_t end_offset = 0;
  uint64_t selected_database = 0;
};

}  // namespace thermos::kvctl
