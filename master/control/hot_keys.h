#pragma once

#include "master/control/roster.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// The most used of the keys that the live servers last reported.
v1::HotKeys HotKeysOf(const Roster& roster);

}  // namespace thermos
