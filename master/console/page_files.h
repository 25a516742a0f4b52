// The files of the folder page, which embed.cmake puts into the binary.
#pragma once

#include <map>
#include <string_view>

namespace thermos::console {

// Their contents, by name.
std::map<std::string_view, std::string_view> PageFiles();

}  // namespace thermos::console
