// The methods of the Admin service.
#pragma once

#include "common/rpc/method.h"
#include "thermos/v1/admin.pb.h"

namespace thermos::rpc {

inline constexpr Method<v1::GetSlotMapRequest, v1::SlotMap> kAdminGetSlotMap{
    "/thermos.v1.Admin/GetSlotMap"};
inline constexpr Method<v1::WatchSlotMapRequest, v1::SlotMap> kAdminWatchSlotMap{
    "/thermos.v1.Admin/WatchSlotMap"};
inline constexpr Method<v1::GetStatusRequest, v1::ClusterStatus> kAdminGetStatus{
    "/thermos.v1.Admin/GetStatus"};
inline constexpr Method<v1::GetHotKeysRequest, v1::HotKeys> kAdminGetHotKeys{
    "/thermos.v1.Admin/GetHotKeys"};
inline constexpr Method<v1::GetConfigRequest, v1::Config> kAdminGetConfig{
    "/thermos.v1.Admin/GetConfig"};
inline constexpr Method<v1::SetConfigRequest, v1::Config> kAdminSetConfig{
    "/thermos.v1.Admin/SetConfig"};
inline constexpr Method<v1::AcceptLossRequest, v1::AcceptLossResponse> kAdminAcceptLoss{
    "/thermos.v1.Admin/AcceptLoss"};
inline constexpr Method<v1::DrainRequest, v1::DrainResponse> kAdminDrain{"/thermos.v1.Admin/Drain"};
inline constexpr Method<v1::ForgetRequest, v1::ForgetResponse> kAdminForget{
    "/thermos.v1.Admin/Forget"};
inline constexpr Method<v1::MoveRequest, v1::MoveResponse> kAdminMove{"/thermos.v1.Admin/Move"};

}  // namespace thermos::rpc
