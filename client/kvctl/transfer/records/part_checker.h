// Finds what is wrong with the collections in a file, before any of it is written.
#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::kvctl {

// Of a collection whose last part has yet to come, it keeps the key and the names of the groups and
// consumers. Failures are INVALID_ARGUMENT, and name the key.
class PartChecker {
 public:
  // Takes each collection, or each of its parts in order. Other keys may come between the parts.
  absl::Status Check(uint32_t database, const std::string& key, const v1::Elements& part);
  // Fails if a collection lacks its last part.
  absl::Status CheckEnd() const;

 private:
  // What the parts so far have held.
  struct Progress {
    v1::Elements::Type type = v1::Elements::STRING;
    v1::Elements::Id last_entry;
    uint64_t entries = 0;
    std::map<std::string, std::set<std::string>> consumers;  // By group.
  };

  // These return the fault, or nothing.
  static std::string FaultOfEntries(const v1::Elements& part, Progress& progress);
  static std::string FaultOfGroups(const v1::Elements& part, Progress& progress);

  std::map<std::pair<uint32_t, std::string>, Progress> open_;
};

}  // namespace thermos::kvctl
