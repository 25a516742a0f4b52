#include "cacheserver/disk/default_directory.h"

#include <xxhash.h>

#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"

namespace thermos {

std::string DefaultDataDirectory(std::string_view server_name) {
  constexpr size_t kMaxFolderBytes = 255;  // The limit of Linux's file systems.
  constexpr size_t kHashBytes = 17;
  const std::string name(server_name);
  std::string folder = absl::StrReplaceAll(name, {{"%", "%25"}, {"/", "%2F"}});
  if (name.starts_with('.') || name.starts_with("cluster.map") || name == "master.lock") {
    folder.replace(folder.find('.'), 1, "%2E");
  }
  if (folder.size() > kMaxFolderBytes) {
    folder = absl::StrFormat("%s+%016x", folder.substr(0, kMaxFolderBytes - kHashBytes),
                             XXH3_64bits(name.data(), name.size()));
  }
  return "thermos-data/" + folder;
}

}  // namespace thermos
