// Memory straight from the system.
#pragma once

#include <cstddef>
#include <span>

namespace thermos {

size_t PageBytes();

enum class PageSize {
  kSmall,  // For memory that is given back piece by piece.
  kHuge,   // Where the system has them. For memory that is all in use, and read at random.
};

// Zeroed, and resident only once touched. Ends the process if the system refuses.
std::span<char> MapPages(size_t bytes, PageSize page_size);
void UnmapPages(std::span<char> mapping);

// Gives back the memory of the whole pages within `range`. They stay mapped.
void DiscardPages(std::span<char> range);

}  // namespace thermos
