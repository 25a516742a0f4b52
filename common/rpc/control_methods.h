// The methods of the Control service. Its users link proto_control.
#pragma once

#include "common/rpc/method.h"
#include "thermos/internal/control.pb.h"

namespace thermos::rpc {

inline constexpr Method<internal::Heartbeat, internal::Directive> kControlAttend{
    "/thermos.internal.Control/Attend"};

}  // namespace thermos::rpc
