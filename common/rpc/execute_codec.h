// Between the messages of Kv.Execute and the Redis protocol.
#pragma once

#include <string_view>
#include <variant>

#include "absl/status/statusor.h"
#include "common/base/byte_buffer.h"
#include "common/kv/key.h"
#include "common/map/cluster_map.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::rpc {

// Appends the pipeline that carries out an encoded v1::ExecuteRequest, and returns the number of
// its commands.
absl::StatusOr<size_t> WritePipeline(std::string_view request, ByteBuffer& pipeline,
                                     Space& database);

// Turns all replies to such a pipeline into the call's response or error. `map` supplies the
// address in a MOVED error, and may be null.
std::variant<v1::ExecuteResponse, v1::Error> ReadOutcome(std::string_view replies, size_t commands,
                                                         const ClusterMap* map);

}  // namespace thermos::rpc
