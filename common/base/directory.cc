#include "common/base/directory.h"

namespace thermos {

absl::Status Directory::Replace(const std::string& name, std::string_view bytes) {
  const std::string draft = name + ".new";
  const absl::StatusOr<std::unique_ptr<File>> file = Create(draft);
  absl::Status status = file.status();
  if (status.ok()) status = (*file)->Write(0, bytes);
  if (status.ok()) status = (*file)->Sync();
  if (status.ok()) status = Rename(draft, name);
  return status.ok() ? Sync() : status;
}

}  // namespace thermos
