#include "cacheserver/log/patch.h"

#include <xxhash.h>

#include <algorithm>
#include <string>

#include "common/base/limits.h"

namespace thermos {
namespace {

// Comparing whole pieces is many times faster than comparing bytes.
constexpr size_t kPieceBytes = 128;

uint64_t HashOf(std::string_view value) { return XXH3_64bits(value.data(), value.size()); }

size_t CommonPrefix(std::string_view one, std::string_view other) {
  const size_t most = std::min(one.size(), other.size());
  size_t length = 0;
  for (const size_t step : {kPieceBytes, size_t{1}}) {
    while (length + step <= most && one.substr(length, step) == other.substr(length, step)) {
      length += step;
    }
  }
  return length;
}

size_t CommonSuffix(std::string_view one, std::string_view other) {
  const size_t before = one.size();
  for (const size_t step : {kPieceBytes, size_t{1}}) {
    while (step <= one.size() && other.ends_with(one.substr(one.size() - step))) {
      one.remove_suffix(step);
      other.remove_suffix(step);
    }
  }
  return before - one.size();
}

}  // namespace

std::optional<PatchRecord> MakePatch(std::string_view old_value, const Object& object) {
  const size_t prefix = CommonPrefix(old_value, object.value);
  const size_t suffix = CommonSuffix(old_value.substr(prefix), object.value.substr(prefix));
  if (2 * (prefix + suffix) < object.value.size()) return std::nullopt;
  PatchRecord patch{object, HashOf(old_value), static_cast<uint32_t>(prefix),
                    static_cast<uint32_t>(suffix)};
  patch.object.value = object.value.substr(prefix, object.value.size() - prefix - suffix);
  return patch;
}

bool ApplyPatch(const PatchRecord& patch, KeyHash hash, Store& store) {
  const std::optional<Entry> entry = store.Find(patch.object.key, hash);
  if (!entry) return false;
  const std::string_view old = entry->object().value;
  const size_t kept = size_t{patch.prefix} + patch.suffix;
  const size_t length = kept + patch.object.value.size();
  if (kept > old.size() || length > kMaxValueBytes || HashOf(old) != patch.old_hash) return false;
  std::string value;
  value.reserve(length);
  value.append(old.substr(0, patch.prefix))
      .append(patch.object.value)
      .append(old.substr(old.size() - patch.suffix));
  Object object = patch.object;
  object.value = value;
  store.Put(object, hash);
  return true;
}

}  // namespace thermos
