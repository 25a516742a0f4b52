#include "cacheserver/types/geohash.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace thermos {
namespace {

constexpr int kBitsPerAxis = 26;
constexpr int64_t kCellsPerAxis = int64_t{1} << kBitsPerAxis;
constexpr double kEarthRadiusMetres = 6372797.560856;
constexpr double kRadiansPerDegree = std::numbers::pi / 180;
// More would mean more searches, and fewer would mean more members to look at in vain.
constexpr int64_t kMostCellsAcross = 4;

int64_t CellOf(double degrees, double limit) {
  return static_cast<int64_t>(std::floor((degrees + limit) / (2 * limit) * kCellsPerAxis));
}

double MiddleOf(uint64_t cell, double limit) {
  const auto edge = [limit](uint64_t index) {
    return -limit + static_cast<double>(index) / kCellsPerAxis * (2 * limit);
  };
  return std::clamp((edge(cell) + edge(cell + 1)) / 2, -limit, limit);
}

// A place on the northern or eastern edge has a 27th bit.
uint64_t Interleave(uint64_t column, uint64_t row) {
  uint64_t hash = 0;
  for (int bit = 0; bit <= kBitsPerAxis; ++bit) {
    hash |= (row >> bit & 1) << (2 * bit) | (column >> bit & 1) << (2 * bit + 1);
  }
  return hash;
}

uint64_t EvenBits(uint64_t hash) {
  uint64_t bits = 0;
  for (int bit = 0; bit < 32; ++bit) bits |= (hash >> (2 * bit) & 1) << bit;
  return bits;
}

}  // namespace

uint64_t GeohashOf(Place place, double max_latitude) {
  return Interleave(CellOf(place.longitude, Place::kMaxLongitude),
                    CellOf(place.latitude, max_latitude));
}

Place PlaceOf(uint64_t geohash) {
  return {MiddleOf(EvenBits(geohash >> 1), Place::kMaxLongitude),
          MiddleOf(EvenBits(geohash), Place::kMaxLatitude)};
}

double DistanceAlongMeridian(double one_latitude, double other_latitude) {
  return kEarthRadiusMetres *
         std::abs(other_latitude * kRadiansPerDegree - one_latitude * kRadiansPerDegree);
}

// The haversine formula.
double DistanceBetween(Place one, Place other) {
  const double across =
      std::sin((other.longitude * kRadiansPerDegree - one.longitude * kRadiansPerDegree) / 2);
  if (across == 0) return DistanceAlongMeridian(one.latitude, other.latitude);
  const double first = one.latitude * kRadiansPerDegree;
  const double second = other.latitude * kRadiansPerDegree;
  const double along = std::sin((second - first) / 2);
  const double haversine = along * along + std::cos(first) * std::cos(second) * across * across;
  return 2 * kEarthRadiusMetres * std::asin(std::sqrt(std::min(haversine, 1.0)));
}

std::vector<std::pair<uint64_t, uint64_t>> CoverArea(Place middle, double half_width,
                                                     double half_height) {
  const double north_south = half_height / kEarthRadiusMetres / kRadiansPerDegree;
  const double south = std::max(middle.latitude - north_south, -Place::kMaxLatitude);
  const double north = std::min(middle.latitude + north_south, Place::kMaxLatitude);
  // Meridians lie closest where the area comes nearest to a pole.
  const double narrowing = std::cos(std::max(-south, north) * kRadiansPerDegree);
  const double sine =
      std::sin(std::min(half_width / kEarthRadiusMetres, std::numbers::pi) / 2) / narrowing;
  const double east_west = 2 * std::asin(std::min(sine, 1.0)) / kRadiansPerDegree;

  // One more cell on each side makes up for rounding.
  const int64_t first_row = std::max<int64_t>(CellOf(south, Place::kMaxLatitude) - 1, 0);
  const int64_t last_row = std::min(CellOf(north, Place::kMaxLatitude) + 1, kCellsPerAxis);
  const int64_t first_column = CellOf(middle.longitude - east_west, Place::kMaxLongitude) - 1;
  const int64_t last_column = CellOf(middle.longitude + east_west, Place::kMaxLongitude) + 1;
  int shift = 0;
  while (shift < kBitsPerAxis && std::max(last_row - first_row, last_column - first_column) >>
                                     shift >= kMostCellsAcross - 1) {
    ++shift;
  }
  std::vector<uint64_t> starts;
  for (int64_t row = first_row >> shift; row <= last_row >> shift; ++row) {
    for (int64_t column = first_column >> shift; column <= last_column >> shift; ++column) {
      const int64_t wrapped = column * (int64_t{1} << shift) & (kCellsPerAxis - 1);
      starts.push_back(Interleave(wrapped, row << shift));
      if (wrapped == 0) starts.push_back(Interleave(kCellsPerAxis, row << shift));
    }
  }
  std::ranges::sort(starts);
  std::vector<std::pair<uint64_t, uint64_t>> ranges;
  for (const uint64_t start : starts) {
    if (ranges.empty() || ranges.back().second < start) ranges.emplace_back(start, start);
    ranges.back().second = start + (uint64_t{1} << (2 * shift));
  }
  return ranges;
}

}  // namespace thermos
