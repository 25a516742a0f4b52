#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/keys/commands.h"
#include "client/kvctl/keys/usage.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/json_output.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/terminal/utf8.h"
#include "client/kvctl/transfer/records/elements.h"
#include "common/map/slot.h"

namespace thermos::kvctl {
namespace {

using Sum = Usage::Sum;
using Row = std::vector<std::string>;

// A server's loop spends a few tenths of a millisecond on such a page.
constexpr uint32_t kSizesPerPage = 1000;
constexpr size_t kMaxShownNameBytes = 80;

absl::Status Measure(Client& client, const std::string& prefix, Usage& usage) {
  ProgressBar progress("Measuring", kSlotCount, "key");
  v1::ScanRequest request;
  request.set_sizes(true);
  request.set_keys_only(true);
  request.set_prefix(prefix);
  request.set_limit(kSizesPerPage);
  do {
    const absl::StatusOr<v1::ScanResponse> page = client.Scan(request);
    if (!page.ok()) return page.status();
    if (page->entries_size() > 0) {
      return absl::FailedPreconditionError("a cacheserver is too old to give sizes: upgrade it");
    }
    for (const v1::ScanResponse::Size& size : page->sizes()) usage.Add(size);
    request.set_cursor(page->next_cursor());
    const ScanCursor next = ScanCursor::Unpack(request.cursor());
    if (next.position == 0) usage.EndPartition();
    progress.Update(Raw(next.slot), usage.total().keys);
  } while (request.cursor() != 0);
  return absl::OkStatus();
}

// What the listed prefixes leave of the total.
Sum RestOf(const Usage& usage) {
  Sum rest = usage.total();
  for (const auto& [prefix, sum] : usage.LargestPrefixes()) {
    rest = {rest.keys - sum.keys, rest.hot_bytes - sum.hot_bytes, rest.cold_bytes - sum.cold_bytes};
  }
  return rest;
}

Json NamedJson(const std::string& field, const std::string& name) {
  return IsUtf8(name) ? Json{{field, name}} : Json{{field + "_base64", absl::Base64Escape(name)}};
}

Json WithSum(Json fields, const Sum& sum) {
  fields.update({{"keys", sum.keys},
                 {"bytes", sum.bytes()},
                 {"hot_bytes", sum.hot_bytes},
                 {"cold_bytes", sum.cold_bytes}});
  return fields;
}

Json ToJson(const Usage& usage) {
  Json json = {{"total", WithSum(Json::object(), usage.total())},
               {"prefixes", Json::array()},
               {"other_prefixes", WithSum(Json::object(), RestOf(usage))},
               {"types", Json::array()},
               {"largest_keys", Json::array()}};
  for (const auto& [prefix, sum] : usage.LargestPrefixes()) {
    json["prefixes"].push_back(WithSum(NamedJson("prefix", prefix), sum));
  }
  for (const auto& [type, sum] : usage.types()) {
    json["types"].push_back(WithSum({{"type", NameOf(type)}}, sum));
  }
  for (const Usage::Key& key : usage.LargestKeys()) {
    Json fields = NamedJson("key", key.name);
    fields.update({{"db", key.database}, {"type", NameOf(key.type)}});
    json["largest_keys"].push_back(WithSum(fields, key.sum));
    json["largest_keys"].back().erase("keys");
  }
  return json;
}

std::string ShownName(std::string_view name) {
  return Escaped(name.substr(0, kMaxShownNameBytes)) +
         (name.size() > kMaxShownNameBytes ? "..." : "");
}

std::string ToText(const Usage& usage) {
  const auto with_sizes = [&usage](Row row, const Sum& sum) {
    row.insert(row.end(), {HumanBytes(sum.bytes()),
                           absl::StrFormat("%.1f%%", 100.0 * sum.bytes() / usage.total().bytes()),
                           HumanBytes(sum.hot_bytes), HumanBytes(sum.cold_bytes)});
    return row;
  };
  std::vector<Row> prefixes = {{"PREFIX", "KEYS", "SIZE", "SHARE", "HOT", "COLD"}};
  for (const auto& [prefix, sum] : usage.LargestPrefixes()) {
    prefixes.push_back(
        with_sizes({prefix.empty() ? "(none)" : ShownName(prefix), HumanCount(sum.keys)}, sum));
  }
  if (const Sum rest = RestOf(usage); rest.keys > 0) {
    prefixes.push_back(with_sizes({"(others)", HumanCount(rest.keys)}, rest));
  }
  std::vector<Row> types = {{"TYPE", "KEYS", "SIZE", "SHARE", "HOT", "COLD"}};
  for (const auto& [type, sum] : usage.types()) {
    types.push_back(with_sizes({std::string(NameOf(type)), HumanCount(sum.keys)}, sum));
  }
  std::vector<Row> keys = {{"LARGEST KEYS", "TYPE", "DB", "SIZE", "SHARE", "HOT", "COLD"}};
  for (const Usage::Key& key : usage.LargestKeys()) {
    keys.push_back(with_sizes(
        {ShownName(key.name), std::string(NameOf(key.type)), std::to_string(key.database)},
        key.sum));
  }
  return absl::StrCat(Counted(usage.total().keys, "key"), " in ", HumanBytes(usage.total().bytes()),
                      ", as one copy before compression\n\n", Table(prefixes, 1), "\n",
                      Table(types, 1), "\n", Table(keys, 2));
}

}  // namespace

absl::Status ShowUsage(const ParsedCommand& command) {
  if (command.Text("delimiter").empty())
    return absl::InvalidArgumentError("--delimiter must not be empty");
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  Usage::Options options{.skipped_bytes = command.Text("prefix").size(),
                         .delimiter = command.Text("delimiter"),
                         .depth = command.Number("depth"),
                         .limit = command.Number("limit")};
  if (command.Has("db")) options.database = command.Number("db");
  Usage usage(options);
  if (absl::Status read = Measure(**client, command.Text("prefix"), usage); !read.ok()) return read;
  if (command.Has("json")) return PrintJson(ToJson(usage));
  return Print(usage.total().keys == 0 ? "No keys.\n" : ToText(usage));
}

}  // namespace thermos::kvctl
