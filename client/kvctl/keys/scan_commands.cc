// scan and export.
#include <future>
#include <iostream>
#include <optional>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/collections/cluster_source.h"
#include "client/kvctl/collections/collection_reader.h"
#include "client/kvctl/collections/databases.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/keys/commands.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/transfer/records/elements.h"
#include "client/kvctl/transfer/records/record.h"

namespace thermos::kvctl {
namespace {

// Enough that a page of small records is worth its round trip.
constexpr uint32_t kPageKeys = 10'000;

using Page = absl::StatusOr<v1::ScanResponse>;

std::future<Page> Fetch(Client& client, const v1::ScanRequest& request) {
  auto page = std::make_shared<std::promise<Page>>();
  client.ScanAsync(request, [page](Page fetched) { page->set_value(std::move(fetched)); });
  return page->get_future();
}

absl::Status Incomplete(const absl::Status& cause) {
  return {cause.code(), absl::StrCat("the output is incomplete: ", cause.message())};
}

// Gives `take` the records of each page while it returns true. Fetches a page ahead. The record of
// a collection has its type, but no elements.
absl::Status ScanPages(const ParsedCommand& command, Client& client, uint32_t database,
                       bool keys_only,
                       absl::FunctionRef<absl::StatusOr<bool>(std::vector<Record>)> take) {
  v1::ScanRequest request;
  request.set_database(database);
  request.set_prefix(command.Text("prefix"));
  request.set_keys_only(keys_only);
  request.set_limit(kPageKeys);
  for (std::future<Page> next = Fetch(client, request); next.valid();) {
    Page page = next.get();
    if (!page.ok()) return Incomplete(page.status());
    request.set_cursor(page->next_cursor());
    if (request.cursor() != 0) next = Fetch(client, request);
    std::vector<Record> records;
    records.reserve(page->entries_size());
    for (v1::ScanResponse::Entry& entry : *page->mutable_entries()) {
      records.push_back({std::move(*entry.mutable_key()), std::move(*entry.mutable_value()),
                         entry.ttl_ms(), entry.pinned(), entry.expires_at_ms(), database});
      records.back().elements.set_type(entry.type());
    }
    const absl::StatusOr<bool> goes_on = take(std::move(records));
    if (!goes_on.value_or(false)) return goes_on.status();
  }
  return absl::OkStatus();
}

// 0 if that is unknown.
uint64_t ExpectedRecords(const ParsedCommand& command) {
  const auto admin = ConnectAdmin(command);
  if (!admin.ok() || command.Has("prefix") || command.Has("db")) return 0;
  return (*admin)->GetStatus().value_or(v1::ClusterStatus()).keys();
}

class Exporter {
 public:
  Exporter(const ParsedCommand& command, Client& client) : command_(command), client_(client) {
    if (!terminal_) progress_.emplace("Exporting", ExpectedRecords(command));
  }

  absl::Status ExportDatabase(uint32_t number) {
    Client database = client_.Database(number);
    ClusterSource source(database);
    return ScanPages(command_, client_, number, /*keys_only=*/false,
                     [&](std::vector<Record> page) -> absl::StatusOr<bool> {
                       if (absl::Status done = ExportPage(source, std::move(page)); !done.ok())
                         return done;
                       return true;
                     });
  }

  void Report() {
    progress_.reset();
    std::cerr << reader_.Warning() << "Exported " << Counted(keys_, "record") << ".\n";
  }

 private:
  absl::Status ExportPage(ClusterSource& source, std::vector<Record> page) {
    const auto add = [this](Record record) {
      if (!record.elements.continues()) ++keys_;
      if (progress_) progress_->Update(keys_, keys_);
      lines_ += FormatRecord(std::move(record), {.ascii = terminal_});
      return lines_.size() < kMiB ? absl::OkStatus() : Print(std::exchange(lines_, {}));
    };
    std::vector<Record> collections;
    for (Record& record : page) {
      if (!record.is_string()) {
        collections.push_back(std::move(record));
      } else if (absl::Status added = add(std::move(record)); !added.ok()) {
        return added;
      }
    }
    const absl::Status read = reader_.Read(source, collections, add);
    return read.ok() ? Print(std::exchange(lines_, {})) : Incomplete(read);
  }

  const ParsedCommand& command_;
  Client& client_;
  const bool terminal_ = PrintsToTerminal();
  std::optional<ProgressBar> progress_;
  CollectionReader reader_;
  std::string lines_;  // Not printed yet.
  uint64_t keys_ = 0;
};

}  // namespace

absl::Status Scan(const ParsedCommand& command) {
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  const bool json = command.Has("json");
  const bool terminal = PrintsToTerminal();
  const std::optional<v1::Elements::Type> type = TypeNamed(command.Text("type"));
  uint64_t left = command.Has("limit") ? command.Number("limit") : UINT64_MAX;
  const auto print = [&](std::vector<Record> page) -> absl::StatusOr<bool> {
    std::string lines;
    for (Record& record : page) {
      if (type && type != record.elements.type()) continue;
      lines += json ? FormatRecord(std::move(record), {.with_value = false, .ascii = terminal})
                    : (terminal ? Escaped(record.key) : record.key) + "\n";
      if (--left == 0) break;
    }
    if (absl::Status printed = Print(lines); !printed.ok()) return printed;
    return left > 0;
  };
  return ScanPages(command, **client, command.Number("db"), /*keys_only=*/true, print);
}

absl::Status Export(const ParsedCommand& command) {
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  Exporter exporter(command, **client);
  const auto export_one = [&](uint32_t database) { return exporter.ExportDatabase(database); };
  absl::Status status = command.Has("db") ? export_one(command.Number("db"))
                                          : ForEachDatabaseInUse(**client, export_one);
  if (status.ok()) exporter.Report();
  return status;
}

}  // namespace thermos::kvctl
