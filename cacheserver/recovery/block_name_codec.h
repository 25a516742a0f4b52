// Block names on the wire.
#pragma once

#include "cacheserver/stripe/layout.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

inline internal::BlockName ToProto(const BlockName& name) {
  internal::BlockName proto;
  proto.set_member(Raw(name.member));
  proto.set_extent(Raw(name.extent));
  proto.set_index(name.index);
  proto.set_checksum(name.checksum);
  proto.set_version(name.version);
  return proto;
}

inline BlockName FromProto(const internal::BlockName& proto) {
  return {MemberIndex{proto.member()}, ExtentId{proto.extent()}, proto.index(), proto.checksum(),
          proto.version()};
}

}  // namespace thermos
