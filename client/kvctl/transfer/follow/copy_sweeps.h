// What a follower does to every key of its databases.
#pragma once

#include <atomic>
#include <cstdint>

#include "absl/status/statusor.h"
#include "client/kvctl/transfer/follow/copy_state.h"
#include "common/kv/key.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Removes the keys in `slots`, except the follower's own, and returns how many it removed. It fails
// once another process has claimed the copy.
absl::StatusOr<uint64_t> RemoveKeys(Client& client, DatabaseSet databases, const SlotSet& slots,
                                    const CopyState& state, const std::atomic<bool>& stop);

// Gives each key with a delayed expiry its real one. Clients may write meanwhile.
absl::Status RestoreExpiries(Client& client, DatabaseSet databases);

}  // namespace thermos::kvctl
