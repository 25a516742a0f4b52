// Writes collections that come in parts.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "client/kvctl/transfer/records/record.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// The parts are written to a temporary key in the same slot, which is renamed after the last part.
// So the real key never holds only some of its collection. If kvctl is killed, the temporary key
// expires. Requests whose outcome is unknown are repeated. A failure names the key, and the caller
// must stop there. Not thread-safe.
class PartLoader {
 public:
  // Without `overwrite`, only missing keys are written.
  PartLoader(Client& client, bool overwrite) : client_(client), overwrite_(overwrite) {}
  PartLoader(const PartLoader&) = delete;
  PartLoader& operator=(const PartLoader&) = delete;
  ~PartLoader() { DropUnfinished(); }

  // Returns when the part is acknowledged. The parts of a key must come in order, and other keys'
  // may come between them. The expiry and the pin are those of the first.
  absl::Status Add(Record part);
  // Deletes the temporary keys of collections that lack their last part, if the cluster answers.
  void DropUnfinished();

  // How many collections were written, were there already, and had expired by this machine's clock.
  uint64_t written() const { return written_; }
  uint64_t skipped() const { return skipped_; }
  uint64_t expired() const { return expired_; }

 private:
  struct Load {
    std::string temporary_key;  // Empty if the collection is left out.
    UnixMillis expires_at = 0;
    int64_t size = 0;  // The elements that the temporary key was last seen with.
  };

  absl::Status Begin(Client& database, const Record& first, Load& load);
  static absl::Status Write(Client& database, Record& part, Load& load);
  absl::Status Rename(Client& database, const Record& last, const Load& load);

  Client& client_;
  const bool overwrite_;
  std::map<std::pair<uint32_t, std::string>, Load> loads_;  // By database and key.
  uint64_t written_ = 0;
  uint64_t skipped_ = 0;
  uint64_t expired_ = 0;
};

}  // namespace thermos::kvctl
