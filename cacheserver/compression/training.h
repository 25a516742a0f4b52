// Makes a dictionary from a sample of a partition's values.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace thermos {

// Values that keep more than this part of their size are not worth a dictionary.
inline constexpr double kWorthwhileRatio = 0.9;

struct Training {
  std::string dictionary;  // Empty unless a new one is clearly better than the present one.
  // What is left of values that it was not trained on, by whichever is to be used.
  double ratio = 1;
};

// `present` is empty if there is none. It takes tens of milliseconds, unless the values do not
// shrink at all. Thread-safe.
Training Train(const std::vector<std::string>& values, std::string_view present,
               size_t dictionary_bytes);

}  // namespace thermos
