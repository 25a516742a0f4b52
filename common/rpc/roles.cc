#include "common/rpc/roles.h"

#include <utility>

namespace thermos::rpc {

security::Role RoleNeededFor(std::string_view path) {
  using enum security::Role;
  constexpr std::pair<std::string_view, security::Role> kRoles[] = {
      {"/grpc.health.v1.Health/Check", kRead},
      {"/grpc.health.v1.Health/Watch", kRead},

      {"/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", kRead},
      {"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", kRead},
      {"/thermos.v1.Kv/Get", kRead},
      {"/thermos.v1.Kv/Scan", kRead},
      {"/thermos.v1.Kv/Batch", kRead},  // These two refuse a reader's writes one by one.
      {"/thermos.v1.Kv/Pipeline", kRead},
      {"/thermos.v1.Kv/Execute", kRead},  // Each command has its role.
      {"/thermos.v1.Kv/Subscribe", kRead},
      {"/thermos.v1.Kv/Put", kWrite},
      {"/thermos.v1.Kv/Delete", kWrite},
      {"/thermos.v1.Kv/Increment", kWrite},
      {"/thermos.v1.Kv/Expire", kWrite},
      {"/thermos.v1.Kv/Pin", kWrite},

      {"/thermos.v1.Admin/GetSlotMap", kRead},
      {"/thermos.v1.Admin/WatchSlotMap", kRead},
      {"/thermos.v1.Admin/GetStatus", kRead},
      {"/thermos.v1.Admin/GetHotKeys", kRead},
      {"/thermos.v1.Admin/GetConfig", kRead},
      {"/thermos.v1.Admin/SetConfig", kAdmin},
      {"/thermos.v1.Admin/AcceptLoss", kAdmin},
      {"/thermos.v1.Admin/Drain", kAdmin},
      {"/thermos.v1.Admin/Forget", kAdmin},
      {"/thermos.v1.Admin/Move", kAdmin},
      {"/thermos.v1.Snapshot/Begin", kAdmin},
      {"/thermos.v1.Snapshot/Read", kAdmin},

      {"/thermos.internal.Control/Attend", kPeer},
      {"/thermos.internal.Peer/Log", kPeer},
      {"/thermos.internal.Peer/Copy", kPeer},
      {"/thermos.internal.Peer/Lease", kPeer},
      {"/thermos.internal.Peer/Step", kPeer},
  };
  for (const auto& [known, role] : kRoles) {
    if (known == path) return role;
  }
  return kNobody;
}

}  // namespace thermos::rpc
