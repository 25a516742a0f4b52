// Places on the earth as the scores of a sorted set, with the numbers that Redis uses.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace thermos {

// In degrees.
struct Place {
  // The edge of the Web Mercator projection.
  static constexpr double kMaxLatitude = 85.05112878;
  static constexpr double kMaxLongitude = 180;

  double longitude = 0;
  double latitude = 0;
};

// 26 bits of each coordinate, interleaved, the longitude's first. Standard geohashes reach 90.
uint64_t GeohashOf(Place place, double max_latitude = Place::kMaxLatitude);
// The middle of the hash's cell.
Place PlaceOf(uint64_t geohash);

// In metres, on a sphere.
double DistanceBetween(Place one, Place other);
double DistanceAlongMeridian(double one_latitude, double other_latitude);

// Ranges of hashes, each without its end, ascending and apart. They hold every place that is at
// most so many metres north or south, and east or west, of the middle, and few others.
std::vector<std::pair<uint64_t, uint64_t>> CoverArea(Place middle, double half_width,
                                                     double half_height);

}  // namespace thermos
