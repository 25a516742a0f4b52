// The methods of the Kv service that the client library calls.
#pragma once

#include "common/rpc/method.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::rpc {

inline constexpr Method<v1::BatchRequest, v1::BatchResponse> kKvPipeline{"/thermos.v1.Kv/Pipeline"};
inline constexpr Method<v1::ExecuteRequest, v1::ExecuteResponse> kKvExecute{
    "/thermos.v1.Kv/Execute"};

inline constexpr Method<v1::SubscribeRequest, v1::SubscribeResponse> kKvSubscribe{
    "/thermos.v1.Kv/Subscribe"};

}  // namespace thermos::rpc
