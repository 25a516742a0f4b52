#include "cacheserver/log/patch.h"

#include <xxhash.h>
// Where xxHash has this dispatcher, it hashes a page three times as fast.
#if __has_include(<xxh_x86dispatch.h>) && defined(__x86_64__)
#include <xxh_x86dispatch.h>
#endif

#include <algorithm>
#include <bit>
#include <memory>

#include "absl/container/fixed_array.h"
#include "cacheserver/store/value_reader.h"
#include "common/base/fixed.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

// Comparing whole pieces is many times faster than comparing words, and words than bytes.
constexpr size_t kPieceBytes = 256;
constexpr size_t kWordBytes = sizeof(uint64_t);
// A shorter change is not searched for unchanged bytes within it.
constexpr size_t kSmallestSparseBytes = 32;
// A value up to the size of the largest page is put together on the stack.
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

// Lists the differences between two texts of the same length. Returns false if the list would be
// longer than `max_bytes`.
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

// False if the list is malformed for a value of this length.
bool VisitChanges(std::string_view list, size_t length, auto visit) {
  for (size_t offset = 0; !list.empty();) {
    const std::optional<uint64_t> start = TakeVarint(list);
    const std::optional<uint64_t> bytes = TakeVarint(list);
    if (!start || !bytes || *start > length - offset ||
        *bytes > std::min(list.size(), length - offset - *start)) {
      return false;
    }
    visit(offset + *start, list.substr(0, *bytes));
    list.remove_prefix(*bytes);
    offset += *start + *bytes;
  }
  return true;
}

size_t LengthAfter(const PatchRecord& patch, size_t old_length) {
  return patch.is_sparse ? old_length
                         : size_t{patch.prefix} + patch.object.value.size() + patch.suffix;
}

// `value` holds the old value, and has room for the new.
void Edit(const PatchRecord& patch, char* value, size_t old_length) {
  const std::string_view changed = patch.object.value;
  char* const middle = value + patch.prefix;
  if (patch.is_sparse) {
    VisitChanges(
        changed, old_length - patch.prefix - patch.suffix,
        [middle](size_t at, std::string_view bytes) { bytes.copy(middle + at, bytes.size()); });
    return;
  }
  const char* const suffix = value + old_length - patch.suffix;
  if (suffix != middle + changed.size())
    std::memmove(middle + changed.size(), suffix, patch.suffix);
  changed.copy(middle, changed.size());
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

Entry PatchEntry(const PatchRecord& patch, const Entry& entry, std::string_view old, KeyHash hash,
                 Store& store) {
  Object object = patch.object;
  object.value = {std::to_address(old.begin()), LengthAfter(patch, old.size())};
  if (store.TryEdit(entry, object, [&](char* value) { Edit(patch, value, old.size()); })) {
    return entry;
  }
  absl::FixedArray<char, kStackBytes> value(std::max(old.size(), object.value.size()));
  old.copy(value.data(), old.size());
  Edit(patch, value.data(), old.size());
  object.value = {value.data(), object.value.size()};
  return store.Put(object, hash).entry;
}

bool ApplyPatch(const PatchRecord& patch, KeyHash hash, Store& store) {
  const std::optional<Entry> entry = store.Find(patch.object.id(), hash);
  ValueReader reader(store);  // In a restore, the key may be cold.
  const std::optional<Object> object = entry ? reader.Read(*entry) : std::nullopt;
  if (!object) return false;
  const std::string_view old = object->value;
  const size_t kept = size_t{patch.prefix} + patch.suffix;
  if (kept > old.size() || LengthAfter(patch, old.size()) > kMaxValueBytes ||
      HashOf(old) != patch.old_hash ||
      (patch.is_sparse &&
       !VisitChanges(patch.object.value, old.size() - kept, [](size_t, std::string_view) {}))) {
    return false;
  }
  PatchEntry(patch, *entry, old, hash, store);
  return true;
}

}  // namespace thermos
