#include <iostream>
#include <string>
#include <utility>

#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/collections/cluster_source.h"
#include "client/kvctl/collections/collection_reader.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/keys/commands.h"
#include "client/kvctl/keys/no_such_key.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/records/elements.h"
#include "common/map/slot.h"

namespace thermos::kvctl {
namespace {

absl::Status PrintString(const ParsedCommand& command, Record record) {
  const bool terminal = PrintsToTerminal();
  if (command.Has("json")) return Print(FormatRecord(std::move(record), {.ascii = terminal}));
  if (!terminal) return Print(record.value);
  return Print(Escaped(record.value, "\n\t") + (record.value.ends_with('\n') ? "" : "\n"));
}

// A line for each element, with tabs between its words.
std::string ElementLines(const v1::Elements& elements, bool terminal) {
  std::string text;
  int next = 0;
  const auto add_items = [&](int count, char end) {
    while (count-- > 0) {
      const std::string& item = elements.items(next++);
      text += terminal ? Escaped(item) : item;
      text += count > 0 ? '\t' : end;
    }
  };
  for (const v1::Elements::Entry& entry : elements.entries()) {
    text += IdText(entry.id()) + '\t';
    add_items(static_cast<int>(entry.items()), '\n');
  }
  for (const double score : elements.scores()) {
    add_items(1, '\t');
    text += ScoreText(score) + '\n';
  }
  while (next < elements.items_size())
    add_items(elements.type() == v1::Elements::HASH ? 2 : 1, '\n');
  return text;
}

// No Redis command tells this, so the key's partition is scanned.
absl::StatusOr<bool> IsPinned(Client& client, const std::string& key) {
  const Slot slot = SlotOf(key);
  v1::ScanRequest request;
  request.set_cursor(ScanCursor{slot}.Pack());
  request.set_prefix(key);
  request.set_keys_only(true);
  do {
    const absl::StatusOr<v1::ScanResponse> page = client.Scan(request);
    if (!page.ok()) return page.status();
    for (const v1::ScanResponse::Entry& entry : page->entries()) {
      if (entry.key() == key) return entry.pinned();
    }
    request.set_cursor(page->next_cursor());
  } while (request.cursor() != 0 && ScanCursor::Unpack(request.cursor()).slot == slot);
  return false;
}

absl::Status PrintCollection(const ParsedCommand& command, Client& client, Record record) {
  const std::string key = record.key;
  const bool json = command.Has("json");
  const auto type = client.Execute({{"TYPE", key}});
  if (!type.ok()) return type.status();
  if (type->replies(0).has_error()) return absl::UnavailableError(type->replies(0).error());
  const auto known = TypeNamed(type->replies(0).status());
  if (!known) return NoSuchKey(key);
  if (known == v1::Elements::STRING) return absl::AbortedError("the key's type has just changed");
  record.elements.set_type(*known);
  if (json) {
    const absl::StatusOr<bool> pinned = IsPinned(client, key);
    if (!pinned.ok()) return pinned.status();
    record.pinned = *pinned;
  }

  const bool terminal = PrintsToTerminal();
  bool found = false;
  CollectionReader reader({.by_score = true, .with_groups = json});
  ClusterSource source(client);
  absl::Status read = reader.Read(source, {&record, 1}, [&](Record part) {
    found = true;
    return Print(json ? FormatRecord(std::move(part), {.ascii = terminal})
                      : ElementLines(part.elements, terminal));
  });
  std::cerr << reader.Warning();
  return read.ok() && !found ? NoSuchKey(key) : read;
}

}  // namespace

absl::Status Get(const ParsedCommand& command) {
  Record record{.key = command.arguments()[0],
                .database = static_cast<uint32_t>(command.Number("db"))};
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  Client database = (*client)->Database(record.database);
  auto got = database.Get(record.key, {.allow_backup = command.Has("allow_backup")});
  if (IsWrongType(got.status())) return PrintCollection(command, database, std::move(record));
  if (!got.ok()) return got.status();
  if (!got->found()) return NoSuchKey(record.key);
  record.value = std::move(*got->mutable_value());
  record.ttl_ms = got->ttl_ms();
  record.pinned = got->pinned();
  return PrintString(command, std::move(record));
}

}  // namespace thermos::kvctl
