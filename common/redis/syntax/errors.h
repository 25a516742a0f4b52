// Error replies that several commands give. Where Redis has the error, the text is Redis's.
#pragma once

#include <string_view>

namespace thermos::redis {

inline constexpr std::string_view kSyntaxError = "ERR syntax error";
inline constexpr std::string_view kNotAnInteger = "ERR value is not an integer or out of range";
inline constexpr std::string_view kNotAFloat = "ERR value is not a valid float";
inline constexpr std::string_view kWrongType =
    "WRONGTYPE Operation against a key holding the wrong kind of value";
inline constexpr std::string_view kNoSuchKey = "ERR no such key";
inline constexpr std::string_view kInvalidCursor = "ERR invalid cursor";
inline constexpr std::string_view kNoSuchDatabase = "ERR DB index is out of range";
inline constexpr std::string_view kCrossSlot =
    "CROSSSLOT Keys in request don't hash to the same slot";
inline constexpr std::string_view kNoRoomForReply =
    "TRYAGAIN this server's memory for requests and replies is full";
inline constexpr std::string_view kNotFormed = "CLUSTERDOWN the cluster has not formed yet";
inline constexpr std::string_view kNoRedisPort =
    "CLUSTERDOWN the primary of this slot has no Redis port: start it with --resp_listen";

// Starts the reply to a write that may or may not have happened. Redis has no such error, so no
// client sends the write again by itself (R8).
inline constexpr std::string_view kUncertain = "UNCERTAIN ";

}  // namespace thermos::redis
