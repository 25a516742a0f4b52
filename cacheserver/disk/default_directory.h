// Where a cacheserver keeps its files when it is given no directory.
#pragma once

#include <string>
#include <string_view>

namespace thermos {

// A relative path to a folder directly under thermos-data. Different names get different folders,
// and none gets the name of a file that a master keeps in thermos-data. Servers find their data by
// this, so it must never change.
std::string DefaultDataDirectory(std::string_view server_name);

}  // namespace thermos
