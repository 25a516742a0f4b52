// Places and distances in requests and replies. A Read that gives nothing has written the error.
#pragma once

#include <optional>
#include <string_view>

#include "cacheserver/types/geohash.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {

// The longitude, and then the latitude.
std::optional<Place> ReadPlace(Args words, ReplyWriter& out);
// In metres.
std::optional<double> ReadUnitOfLength(std::string_view word, ReplyWriter& out);

// Any sorted set can be asked for places, so the score may be anything.
uint64_t GeohashIn(double score);

void WritePlace(Place place, ReplyWriter& out);
void WriteDistance(double distance, ReplyWriter& out);

}  // namespace thermos::redis
