#include "client/kvctl/transfer/follow/position.h"

#include <sstream>

#include "absl/strings/str_cat.h"

namespace thermos::kvctl {

Position Position::Decode(const std::string& text) {
  Position position;
  std::istringstream words(text);
  words >> position.replication_id >> position.offset >> position.database >>
      position.has_skipped_keys;
  return words.fail() ? Position() : position;
}

std::string Position::Encode() const {
  return absl::StrCat(replication_id, " ", offset, " ", database, " ", has_skipped_keys ? 1 : 0);
}

}  // namespace thermos::kvctl
