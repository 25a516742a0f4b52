// How a set's members are put in a reply.
#pragma once

#include <cstddef>
#include <string_view>
#include <vector>

namespace thermos::redis {

// Redis keeps a set of up to so many integers in order, and programs have come to count on that.
inline constexpr size_t kMaxOrderedIntegers = 512;

// Sorts them by value if they are such a set.
void OrderIfIntegers(std::vector<std::string_view>& members);

}  // namespace thermos::redis
