#include "client/kvctl/transfer/follow/copy_sweeps.h"

#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/match.h"
#include "client/kvctl/collections/databases.h"
#include "client/kvctl/collections/repeat.h"
#include "client/kvctl/transfer/follow/delayed_expiry.h"

namespace thermos::kvctl {
namespace {

// A page is of one partition, and its transaction holds that for a few milliseconds.
constexpr uint32_t kSweptPageKeys = 4000;
// Without these limits, a client that keeps changing delayed expiries could hold up the sweep for
// ever.
constexpr int kMaxTriesForPage = 100;
constexpr int kMaxRestorePasses = 10;

using PageCommands = absl::FunctionRef<std::vector<RedisCommand>(const v1::ScanResponse&)>;

// Runs a transaction for each page of keys. If an ASSERT of it fails, it reads a smaller page anew.
absl::Status SweepDatabase(Client& database, PageCommands commands_for,
                           const std::atomic<bool>& stop) {
  v1::ScanRequest request;
  request.set_keys_only(true);
  for (int tries = 0; !stop;) {
    request.set_limit(std::max(kSweptPageKeys >> std::min(tries, 31), 1U));
    const absl::StatusOr<v1::ScanResponse> page = database.Scan(request);
    if (!page.ok()) return page.status();
    const std::vector<RedisCommand> commands = commands_for(*page);
    absl::Status ran;
    if (!commands.empty())
      ran = RepeatWhileUnknown([&] { return database.Execute(commands); }).status();
    if (absl::StartsWith(ran.message(), "EXECABORT") && ++tries < kMaxTriesForPage) continue;
    if (!ran.ok() || page->next_cursor() == 0) return ran;
    request.set_cursor(page->next_cursor());
    tries = std::max(tries - 1, 0);
  }
  return absl::CancelledError();
}

absl::Status Sweep(Client& client, DatabaseSet databases, PageCommands commands_for,
                   const std::atomic<bool>& stop) {
  return ForEachDatabaseInUse(client, [&](uint32_t number) {
    if (!Includes(databases, static_cast<Space>(number))) return absl::OkStatus();
    Client database = client.Database(number);
    return SweepDatabase(database, commands_for, stop);
  });
}

}  // namespace

absl::StatusOr<uint64_t> RemoveKeys(Client& client, DatabaseSet databases, const SlotSet& slots,
                                    const CopyState& state, const std::atomic<bool>& stop) {
  uint64_t removed = 0;
  const auto remove = [&](const v1::ScanResponse& page) {
    std::vector<RedisCommand> commands;
    for (const v1::ScanResponse::Entry& entry : page.entries()) {
      if (slots[Raw(SlotOf(entry.key()))] && !state.IsOwnKey(entry.key())) {
        commands.push_back({"DEL", entry.key()});
      }
    }
    removed += commands.size();
    if (!commands.empty()) state.AppendClaimCheck(commands);
    return commands;
  };
  if (absl::Status swept = Sweep(client, databases, remove, stop); !swept.ok()) return swept;
  return removed;
}

// A client may rename a key to where the sweep has been, so it goes on until a pass finds nothing.
absl::Status RestoreExpiries(Client& client, DatabaseSet databases) {
  bool has_found = true;
  const auto restore = [&has_found](const v1::ScanResponse& page) {
    std::vector<RedisCommand> commands;
    for (const v1::ScanResponse::Entry& entry : page.entries()) {
      if (!IsDelayed(entry.expires_at_ms())) continue;
      has_found = true;
      commands.push_back(
          {"ASSERT", entry.key(), "PEXPIRETIME", std::to_string(entry.expires_at_ms())});
      commands.push_back(
          {"PEXPIREAT", entry.key(), std::to_string(entry.expires_at_ms() - kExpiryDelay)});
    }
    return commands;
  };
  for (int pass = 0; pass < kMaxRestorePasses && std::exchange(has_found, false); ++pass) {
    if (absl::Status swept = Sweep(client, databases, restore, false); !swept.ok()) return swept;
  }
  return absl::OkStatus();
}

}  // namespace thermos::kvctl
