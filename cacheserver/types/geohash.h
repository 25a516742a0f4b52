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

// Interleaves 26 bits of each coordinate, the longitude's first. For a standard geohash, pass a
// `max_latitude` of 90.
uint64_t GeohashOf(Place place, double max_latitude = Place::kMaxLatitude);
// The middle of the hash's cell.
Place PlaceOf(uint64_t geohash);

// In metres, on a sphere.
double DistanceBetween(Place one, Place other);
double DistanceAlongMeridian(double one_latitude, double other_latitude);

// Returns half-open ranges of hashes, in ascending order and without overlap. They hold every place
// within `half_height` metres north or south and `half_width` metres east or west of `middle`, and
// few others.
std::vector<std::pair<uint64_t, uint64_t>> CoverArea(Place middle, double half_width,
                                                     double half_height);

}  // namespace thermos
