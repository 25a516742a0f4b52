#include "cacheserver/types/strings.h"

#include <algorithm>

#include "cacheserver/request/buffer.h"

namespace thermos {
namespace {

// A string's page is never searched, so it can be larger than a tree's.
uint32_t BytesPerPage(const Paging& paging) { return 2 * paging.page_bytes(); }

void PutHead(Keyspace& keyspace, Object string, const StringHead& layout) {
  std::string value;
  layout.head.AppendTo(value);
  AppendFixed(value, layout.bytes_per_page);
  string.value = value;
  string.is_head = true;
  keyspace.Put(string);
}

Object PageOf(const PageName& name, std::string_view bytes, bool pinned) {
  return {.key = name.key().name, .value = bytes, .pinned = pinned, .space = Space::kPages};
}

void SplicePages(Buffer& buffer, Key key, size_t offset, std::string_view bytes) {
  const std::optional<Object> string = buffer.Find(key);
  if (!string || !string->is_head) return;  // The step has passed a limit.
  StringHead layout = StringHead::Of(*string);
  const size_t per_page = layout.bytes_per_page;
  const size_t old_length = layout.length();
  const size_t end = offset + bytes.size();
  std::string run;
  for (size_t at = std::min(offset, old_length);
       at < end && buffer.excess() == Buffer::Excess::kNone; at += run.size()) {
    const size_t start = at - at % per_page;
    run.assign(std::min(start + per_page, end) - at, '\0');
    if (const size_t from = std::max(at, offset); from < at + run.size()) {
      bytes.copy(run.data() + (from - at), at + run.size() - from, from - offset);
    }
    const PageName name(layout.head.id, at / per_page);
    if (start >= old_length) {
      buffer.Put(PageOf(name, run, string->pinned));
    } else if (const std::optional<Object> page = buffer.Find(name.key());
               page && at - start <= page->value.size()) {
      buffer.Splice(*page, at - start, std::min(run.size(), page->value.size() - (at - start)),
                    run);
    }
  }
  layout.head.page_bytes = std::max(old_length, end);
  PutHead(buffer, *string, layout);
}

}  // namespace

bool CopyFromString(Keyspace& keyspace, const Object& string, size_t offset, std::span<char> out) {
  keyspace.Spend(out.size());
  if (!string.is_head) return string.value.copy(out.data(), out.size(), offset) == out.size();
  const StringHead layout = StringHead::Of(string);
  bool is_whole = true;
  while (!out.empty()) {
    const size_t within = offset % layout.bytes_per_page;
    const size_t length = std::min<size_t>(out.size(), layout.bytes_per_page - within);
    const std::optional<Object> page =
        keyspace.Find(PageName(layout.head.id, offset / layout.bytes_per_page).key());
    if (page && page->value.size() >= within + length) {
      page->value.copy(out.data(), length, within);
      keyspace.Release(page->id());
    } else {
      is_whole = false;
    }
    offset += length;
    out = out.subspan(length);
  }
  return is_whole;
}

std::string_view ReadString(Keyspace& keyspace, const Object& string, std::string& scratch,
                            size_t offset, size_t length) {
  offset = std::min(offset, StringLength(string));
  length = std::min(length, StringLength(string) - offset);
  if (!string.is_head) return string.value.substr(offset, length);
  scratch.resize(length);
  CopyFromString(keyspace, string, offset, scratch);
  return scratch;
}

void WritePagedString(Keyspace& keyspace, Object string) {
  const Paging& paging = keyspace.paging();
  const StringHead layout{{paging.NewId(string.id()), string.value.size()}, BytesPerPage(paging)};
  string.pinned = string.pinned || keyspace.IsPinned(string.id());
  PutHead(keyspace, string, layout);
  for (PageNumber number = 0; number < layout.pages(); ++number) {
    const std::string_view bytes =
        string.value.substr(number * layout.bytes_per_page, layout.bytes_per_page);
    keyspace.Put(PageOf(PageName(layout.head.id, number), bytes, string.pinned));
  }
}

void SpliceString(Buffer& buffer, Key key, size_t offset, std::string_view bytes) {
  Object string = buffer.Find(key).value_or(Object{.key = key.name, .space = key.space});
  // The padding is refused before it is allocated.
  if (offset > StringLength(string) + buffer.max_bytes())
    return buffer.Refuse(Buffer::Excess::kBytes);
  if (!string.is_head) {
    std::string value(string.value);
    const size_t length = std::max(value.size(), offset + bytes.size());
    const bool stays_whole = length <= 2 * size_t{BytesPerPage(buffer.paging())};
    if (stays_whole) value.append(length - value.size(), '\0').replace(offset, bytes.size(), bytes);
    string.value = value;
    if (stays_whole) return buffer.Put(string);
    WritePagedString(buffer, string);
  }
  SplicePages(buffer, key, offset, bytes);
}

}  // namespace thermos
