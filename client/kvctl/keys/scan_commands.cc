// scan and export.
#include <future>
#include <iostream>
#include <optional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/files.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/keys/commands.h"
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

// Prints the lines of up to `limit` records, and counts them. Fetches a page ahead.
absl::StatusOr<uint64_t> PrintRecords(const ParsedCommand& command, bool keys_only, uint64_t limit,
                                      absl::FunctionRef<std::string(Record)> line_of) {
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  v1::ScanRequest request;
  request.set_prefix(command.Text("prefix"));
  request.set_keys_only(keys_only);
  request.set_limit(kPageKeys);
  uint64_t count = 0;
  for (std::future<Page> next = Fetch(**client, request); next.valid() && count < limit;) {
    Page page = next.get();
    if (!page.ok()) {
      return absl::Status(page.status().code(),
                          absl::StrCat("the output is incomplete: ", page.status().message()));
    }
    request.set_cursor(page->next_cursor());
    if (request.cursor() != 0) next = Fetch(**client, request);
    std::string lines;
    for (v1::ScanResponse::Entry& entry : *page->mutable_entries()) {
      lines += line_of({std::move(*entry.mutable_key()), std::move(*entry.mutable_value()),
                        entry.ttl_ms(), entry.pinned(), entry.expires_at_ms()});
      if (++count == limit) break;
    }
    if (absl::Status printed = Print(lines); !printed.ok()) return printed;
  }
  return count;
}

// 0 if that is unknown.
uint64_t ExpectedRecords(const ParsedCommand& command) {
  const auto admin = ConnectAdmin(command);
  if (!admin.ok() || command.Has("prefix")) return 0;
  return (*admin)->GetStatus().value_or(v1::ClusterStatus()).keys();
}

}  // namespace

absl::Status Scan(const ParsedCommand& command) {
  const bool json = command.Has("json");
  const bool terminal = PrintsToTerminal();
  const auto line_of = [&](Record record) {
    if (json) return FormatRecord(std::move(record), {.with_value = false, .ascii = terminal});
    return (terminal ? Escaped(record.key) : record.key) + "\n";
  };
  const uint64_t limit = command.Has("limit") ? command.Number("limit") : UINT64_MAX;
  return PrintRecords(command, /*keys_only=*/true, limit, line_of).status();
}

absl::Status Export(const ParsedCommand& command) {
  const bool terminal = PrintsToTerminal();
  std::optional<ProgressBar> progress;
  if (!terminal) progress.emplace("Exporting", ExpectedRecords(command));
  uint64_t done = 0;
  const auto count = PrintRecords(command, /*keys_only=*/false, UINT64_MAX, [&](Record record) {
    ++done;
    if (progress) progress->Update(done, done);
    return FormatRecord(std::move(record), {.ascii = terminal});
  });
  progress.reset();
  if (count.ok()) std::cerr << "Exported " << Counted(*count, "record") << ".\n";
  return count.status();
}

}  // namespace thermos::kvctl
