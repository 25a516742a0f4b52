// The security flags of both servers. A bad value is a usage error, which ends the process.
#pragma once

#include <memory>
#include <string_view>

#include "common/process/ticker.h"
#include "common/text/address.h"

namespace thermos::security {

// Sets ThisServer(). Returns the thread that follows the files, or null if there are none.
[[nodiscard]] std::unique_ptr<Ticker> SecureThisServerFromFlags();

absl::StatusOr<bool> IsOnlyLoopback(const HostPort& address);

// Exits if --`flag` listens beyond loopback without --tokens_file or --allow_unauthenticated.
void CheckListenOrExit(std::string_view flag, const HostPort& address);

}  // namespace thermos::security
