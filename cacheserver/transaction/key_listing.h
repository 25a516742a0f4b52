// The keys of one partition that matched a pattern at one instant.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "cacheserver/snapshot/capture.h"
#include "common/redis/syntax/glob.h"
#include "thermos/internal/step.pb.h"

namespace thermos {

// It needs no lock once it has begun, so a slow pattern or a large partition holds up no writer.
class KeyListing {
 public:
  // Lists the keys as they are now.
  KeyListing(const internal::StepMessage::Listing& request, PartitionKeyspace& keyspace,
             std::shared_ptr<CaptureBudget> budget);
  KeyListing(const KeyListing&) = delete;
  KeyListing& operator=(const KeyListing&) = delete;

  // Does a bounded piece of the work, and adds any matches to `found`. Returns false if the capture
  // has been given up.
  bool Advance(PartitionKeyspace& keyspace, internal::StepMessage::Listing& found);

 private:
  const std::string pattern_;
  size_t wanted_;
  const std::shared_ptr<Capture> capture_;
  v1::SnapshotResponse page_;
  int next_ = 0;
  std::optional<redis::GlobMatch> match_;  // Of the page's next key.
};

}  // namespace thermos
