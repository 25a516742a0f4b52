// Turns a command that a Redis or a Valkey has propagated into commands of Thermos.
#pragma once

#include <vector>

#include "common/base/clock.h"
#include "common/resp/request_parser.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Every expiry is delayed (see delayed_expiry.h), and a relative one counts from `now`. Conditions
// are dropped, since the source propagates only what has happened. A command that changes no key
// gives nothing, and one that has no counterpart stays as it is. Names are given in lower case.
std::vector<RedisCommand> Rewrite(resp::Args words, UnixMillis now);

}  // namespace thermos::kvctl
