// Who may run which command, on a port with tokens or TLS.
#pragma once

#include <string_view>

#include "common/redis/session.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/command.h"
#include "common/security/role.h"

namespace thermos::redis {

inline constexpr std::string_view kNoAuth = "NOAUTH Authentication required.";

// Whether the session may go on with `command`, which is null if it is unknown. If not, says why in
// `error`. A session whose token has been revoked ends, so that its client logs in again.
bool Authorize(const Command* command, Session& session, std::string& error);

// AUTH. If it fails, writes the error and leaves the session as it was.
bool LogIn(std::string_view user, std::string_view token, Session& session, ReplyWriter& out);

}  // namespace thermos::redis
