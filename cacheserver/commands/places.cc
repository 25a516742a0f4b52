#include "cacheserver/commands/places.h"

#include <cmath>

#include "absl/strings/str_format.h"
#include "cacheserver/commands/numbers.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {

std::optional<Place> ReadPlace(Args words, ReplyWriter& out) {
  const std::optional<double> longitude = ReadDouble(words[0], out);
  const std::optional<double> latitude = longitude ? ReadDouble(words[1], out) : std::nullopt;
  if (!latitude) return std::nullopt;
  if (std::abs(*longitude) <= Place::kMaxLongitude && std::abs(*latitude) <= Place::kMaxLatitude) {
    return Place{*longitude, *latitude};
  }
  out.Error(absl::StrFormat("ERR invalid longitude,latitude pair %f,%f", *longitude, *latitude));
  return std::nullopt;
}

std::optional<double> ReadUnitOfLength(std::string_view word, ReplyWriter& out) {
  constexpr std::pair<std::string_view, double> kUnits[] = {
      {"m", 1}, {"km", 1000}, {"ft", 0.3048}, {"mi", 1609.34}};
  for (const auto& [name, metres] : kUnits) {
    if (IsWord(word, name)) return metres;
  }
  out.Error("ERR unsupported unit provided. please use M, KM, FT, MI");
  return std::nullopt;
}

uint64_t GeohashIn(double score) {
  return score >= 0 && score < 0x1p64 ? static_cast<uint64_t>(score) : 0;
}

void WritePlace(Place place, ReplyWriter& out) {
  out.Array(2);
  out.DoubleAsWritten(LongDoubleText(place.longitude));
  out.DoubleAsWritten(LongDoubleText(place.latitude));
}

void WriteDistance(double distance, ReplyWriter& out) {
  out.Bulk(absl::StrFormat("%.4f", distance));
}

}  // namespace thermos::redis
