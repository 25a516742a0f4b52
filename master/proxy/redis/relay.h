// Passing a server's reply on to a client.
#pragma once

#include <string_view>

#include "common/redis/codec.h"

namespace thermos::redis {

// `reply` is in RESP2. The commands that use data answer alike in both versions, but for the null.
inline void Relay(std::string_view reply, ReplyWriter& out) {
  if (out.protocol() == Protocol::kResp2) return out.Encoded(reply);
  for (ReplyReader reader(reply); !reader.done();) {
    const ReplyToken token = reader.Next();
    token.type == ReplyToken::Type::kNull ? out.Null() : out.Encoded(token.encoded);
  }
}

}  // namespace thermos::redis
