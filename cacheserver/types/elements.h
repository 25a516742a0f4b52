// Collections in the form in which they leave a cluster and enter one, a part at a time.
#pragma once

#include <string_view>

#include "absl/status/statusor.h"
#include "cacheserver/request/buffer.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

inline v1::Elements::Type PublicTypeOf(ObjectType type) {
  static_assert(Raw(ObjectType::kStream) == v1::Elements::STREAM);
  return static_cast<v1::Elements::Type>(type);
}

// How far a collection that does not change has been read.
struct ExportProgress {
  bool has_begun = false;
  size_t elements = 0;
  size_t groups = 0;
  // Rows read of the next group. The rows are the group itself, its consumers, and its pending
  // entries.
  size_t rows_of_group = 0;
};

// Fills in the next part, with about `max_bytes` and at least one element. Returns its size.
size_t ExportElements(Buffer& buffer, const Object& collection, size_t max_bytes,
                      ExportProgress& progress, v1::Elements& part);

// Stores one part, which is an encoded v1::Elements. Returns false if the part continues a
// collection that the key does not hold. After an error the buffer must be discarded.
absl::StatusOr<bool> ImportElements(Buffer& buffer, Key key, std::string_view encoded,
                                    UnixMillis expires_at);
// The same for a part that is known to be well-formed.
absl::StatusOr<bool> ImportElements(Buffer& buffer, Key key, const v1::Elements& part,
                                    UnixMillis expires_at);

}  // namespace thermos
