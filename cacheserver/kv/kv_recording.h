// Enters the operations of the gRPC API in a server's diagnostics, as commands such as kv.get.
#pragma once

#include <chrono>
#include <string_view>

#include "common/diagnostics/diagnostics.h"
#include "common/kv/wire.h"

namespace thermos {

// `result` is the operation's part of a v1::BatchResponse.
void RecordOperation(const OperationView& operation, std::string_view result,
                     std::chrono::nanoseconds took, std::string_view caller_address,
                     CommandRecorder& recorder);

}  // namespace thermos
