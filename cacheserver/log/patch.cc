#include "cacheserver/log/patch.h"

#include <xxhash.h>

#include <algorithm>
#include <bit>

#include "absl/container/fixed_array.h"
#include "common/base/fixed.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

// Comparing whole pieces is many times faster than comparing words, and words than bytes.
constexpr size_t kPieceBytes = 256;
constexpr size_t kWordBytes = sizeof(uint64_t);
// A shorter change is not worth a look for what it leaves as it was.
constexpr size_t kSmallestSparseBytes = 32;
// The largest page is put together on the stack.
constexpr size_t kStackBytes = 4 * kKiB;

uint64_t HashOf(std::string_view value) { return XXH3_64bits(value.data(), value.size()); }

uint64_t Difference(const char* one, const char* other) {
  return LoadFixed<uint64_t>(one) ^ LoadFixed<uint64_t>(other);
}

size_t CommonPrefix(std::string_view one, std::string_view other) {
  const size_t most = std::min(one.size(), other.size());
  size_t length = 0;
  while (length + kPieceBytes <= most &&
         std::memcmp(&one[length], &other[length], kPieceBytes) == 0) {
    length += kPieceBytes;
  }
  while (length + kWordBytes <= most && Difference(&one[length], &other[length]) == 0) {
    length += kWordBytes;
  }
  while (length < most && one[length] == other[length]) ++length;
  return length;
}

size_t CommonSuffix(std::string_view one, std::string_view other) {
  const size_t most = std::min(one.size(), other.size());
  const auto last = [](std::string_view of, size_t bytes) { return &of[of.size() - bytes]; };
  size_t length = 0;
  while (length + kPieceBytes <= most &&
         std::memcmp(last(one, length + kPieceBytes), last(other, length + kPieceBytes),
                     kPieceBytes) == 0) {
    length += kPieceBytes;
  }
  while (length + kWordBytes <= most &&
         Difference(last(one, length + kWordBytes), last(other, length + kWordBytes)) == 0) {
    length += kWordBytes;
  }
  while (length < most && *last(one, length + 1) == *last(other, length + 1)) ++length;
  return length;
}

// For two texts of one length. False if the list would be longer than `max_bytes`.
bool ListChanges(std::string_view old, std::string_view changed, size_t max_bytes,
                 std::string& list) {
  list.clear();
  while (!old.empty()) {
    const size_t start = CommonPrefix(old, changed);
    size_t end = start;
    while (end + kWordBytes <= old.size() && Difference(&old[end], &changed[end]) != 0) {
      end += kWordBytes;
      if (list.size() + end - start > max_bytes) return false;
    }
    if (end + kWordBytes > old.size()) end = old.size();
    AppendVarint(list, start);
    AppendVarint(list, end - start);
    list.append(changed.substr(start, end - start));
    old.remove_prefix(end);
    changed.remove_prefix(end);
  }
  return list.size() <= max_bytes;
}

// False if the list is malformed.
bool MakeChanges(std::string_view list, std::span<char> value) {
  while (!list.empty()) {
    const std::optional<uint64_t> start = TakeVarint(list);
    const std::optional<uint64_t> length = TakeVarint(list);
    if (!start || !length || *start > value.size() ||
        *length > std::min(list.size(), value.size() - *start)) {
      return false;
    }
    list.remove_prefix(list.copy(value.data() + *start, *length));
    value = value.subspan(*start + *length);
  }
  return true;
}

}  // namespace

std::optional<PatchRecord> MakePatch(std::string_view old_value, const Object& object,
                                     std::string& scratch) {
  const size_t prefix = CommonPrefix(old_value, object.value);
  const size_t suffix = CommonSuffix(old_value.substr(prefix), object.value.substr(prefix));
  PatchRecord patch{object, 0, static_cast<uint32_t>(prefix), static_cast<uint32_t>(suffix)};
  std::string_view& changed = patch.object.value;
  changed = changed.substr(prefix, changed.size() - prefix - suffix);
  patch.is_sparse =
      old_value.size() == object.value.size() && changed.size() >= kSmallestSparseBytes &&
      ListChanges(old_value.substr(prefix, changed.size()), changed, changed.size() / 2, scratch);
  if (patch.is_sparse) changed = scratch;
  if (2 * changed.size() > object.value.size()) return std::nullopt;
  patch.old_hash = HashOf(old_value);
  return patch;
}

bool ApplyPatch(const PatchRecord& patch, KeyHash hash, Store& store) {
  const std::optional<Entry> entry = store.Find(patch.object.id(), hash);
  if (!entry) return false;
  const std::string_view old = entry->object().value;
  const std::string_view changed = patch.object.value;
  const size_t kept = size_t{patch.prefix} + patch.suffix;
  const size_t length = patch.is_sparse ? old.size() : kept + changed.size();
  if (kept > old.size() || length > kMaxValueBytes || HashOf(old) != patch.old_hash) return false;
  absl::FixedArray<char, kStackBytes> value(length);
  if (patch.is_sparse) {
    old.copy(value.data(), length);
    if (!MakeChanges(changed, {value.data() + patch.prefix, length - kept})) return false;
  } else {
    old.copy(value.data(), patch.prefix);
    changed.copy(value.data() + patch.prefix, changed.size());
    old.copy(value.data() + length - patch.suffix, patch.suffix, old.size() - patch.suffix);
  }
  Object object = patch.object;
  object.value = {value.data(), length};
  store.Put(object, hash);
  return true;
}

}  // namespace thermos
