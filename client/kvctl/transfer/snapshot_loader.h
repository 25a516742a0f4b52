// Writes the pages of a snapshot to a cluster.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "client/kvctl/collections/part_loader.h"
#include "thermos/client.h"
#include "thermos/v1/snapshot.pb.h"

namespace thermos::kvctl {

class RecordWriter;

// Keeps a few pages at a time, and writes them again if a failover leaves their outcome unknown.
// That is harmless (R8), because each key comes once. The parts of a large collection are written
// as they come. Stop at the first failure. Not thread-safe.
class SnapshotLoader {
 public:
  // Without `overwrite`, only missing keys are written.
  SnapshotLoader(Client& client, bool overwrite)
      : client_(client), overwrite_(overwrite), parts_(client, overwrite) {}

  absl::Status Add(v1::SnapshotPage page);
  // Returns when all that was added is acknowledged.
  absl::Status Flush();

  uint64_t restored() const { return restored_ + parts_.written(); }
  uint64_t expired() const { return expired_ + parts_.expired(); }
  // Keys that were there already, perhaps from a write whose outcome was unknown.
  uint64_t kept() const { return kept_ + parts_.skipped(); }

 private:
  absl::Status WritePages(RecordWriter& writer) const;

  Client& client_;
  const bool overwrite_;
  PartLoader parts_;
  std::vector<v1::SnapshotPage> pages_;
  size_t page_bytes_ = 0;
  uint64_t restored_ = 0;
  uint64_t expired_ = 0;
  uint64_t kept_ = 0;
};

}  // namespace thermos::kvctl
