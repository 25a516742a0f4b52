#pragma once

#include "master/membership/server_liveness.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// The most used of the keys that the live servers last reported.
v1::HotKeys HotKeysOf(const ServerLiveness& liveness);

}  // namespace thermos
