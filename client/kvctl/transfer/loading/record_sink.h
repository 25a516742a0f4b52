#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "client/kvctl/transfer/records/record.h"

namespace thermos::kvctl {

// Where the contents of a file go. A failure ends the reading.
struct RecordSink {
  // It may change the record, or move from it.
  std::function<absl::Status(Record&)> take;
  // Gets the description of what Thermos cannot hold. If that is a key of a database that Thermos
  // has, it gets a record with the key too, of which `take` may have got some parts.
  std::function<absl::Status(const std::string&, const Record*)> omit;
};

}  // namespace thermos::kvctl
