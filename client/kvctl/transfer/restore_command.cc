#include <iostream>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/collections/databases.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/transfer/commands.h"
#include "client/kvctl/transfer/records/snapshot_file.h"
#include "client/kvctl/transfer/snapshot_loader.h"

namespace thermos::kvctl {
namespace {

absl::StatusOr<internal::SnapshotSummary> ReadSavedPages(
    InputFile& file, const char* activity,
    absl::FunctionRef<absl::Status(v1::SnapshotPage&)> take) {
  ProgressBar progress(activity, file.size().value_or(0), "key");
  uint64_t count = 0;
  return ReadSnapshot(
      file.name(), [&](std::span<char> buffer) { return file.Read(buffer); },
      [&](v1::SnapshotPage& page, uint64_t offset) {
        count += KeysIn(page);
        progress.Update(offset, count);
        return take(page);
      });
}

absl::StatusOr<internal::SnapshotSummary> CheckSnapshot(InputFile& file) {
  return ReadSavedPages(file, "Checking", [](v1::SnapshotPage&) { return absl::OkStatus(); });
}

absl::Status DescribeSnapshot(InputFile& file) {
  const absl::StatusOr<internal::SnapshotSummary> summary = CheckSnapshot(file);
  if (!summary.ok()) return summary.status();
  std::string text = absl::StrCat("The snapshot is whole: ", Counted(KeysIn(*summary), "key"),
                                  " from ", Counted(summary->partitions_size(), "partition"));
  if (!summary->partitions().empty()) {
    const absl::Time begun = absl::FromUnixMillis(summary->partitions(0).taken_at_ms());
    text += absl::FormatTime(", begun at %Y-%m-%d %H:%M:%S UTC", begun, absl::UTCTimeZone());
  }
  return Print(text + ".\n");
}

// By a scan, because the status may be a second old.
absl::Status CheckDatabaseIsEmpty(Client& client, uint32_t database) {
  v1::ScanRequest request;
  request.set_database(database);
  request.set_keys_only(true);
  do {
    const absl::StatusOr<v1::ScanResponse> page = client.Scan(request);
    if (!page.ok()) return page.status();
    if (!page->entries().empty()) {
      return absl::FailedPreconditionError(absl::StrCat(
          "the cluster has keys already, in database ", database,
          "; say with --existing=keep or --existing=overwrite what becomes of those that are in "
          "the snapshot too"));
    }
    request.set_cursor(page->next_cursor());
  } while (request.cursor() != 0);
  return absl::OkStatus();
}

absl::Status CheckClusterIsEmpty(Client& client) {
  return ForEachDatabaseInUse(
      client, [&](uint32_t database) { return CheckDatabaseIsEmpty(client, database); });
}

// Leaves `file` at its start.
absl::Status CheckBeforeRestoring(const ParsedCommand& command, InputFile& file, Client& client) {
  if (command.Text("existing") == "refuse") {
    if (absl::Status empty = CheckClusterIsEmpty(client); !empty.ok()) return empty;
  }
  if (absl::Status kept = file.MakeRewindable("name a file"); !kept.ok()) return kept;
  absl::Status checked = CheckSnapshot(file).status();
  file.Rewind();
  return checked;
}

absl::Status LoadSnapshot(InputFile& file, Client& client, bool overwrite) {
  SnapshotLoader loader(client, overwrite);
  absl::Status status = ReadSavedPages(file, "Restoring", [&](v1::SnapshotPage& page) {
                          return loader.Add(std::move(page));
                        }).status();
  if (status.ok()) status = loader.Flush();
  const std::string restored = Counted(loader.restored(), "key");
  if (!status.ok()) {
    return {status.code(), absl::StrCat(status.message(), ". Stopped with ", restored,
                                        " restored. To go on, run it again with --existing=",
                                        overwrite ? "overwrite." : "keep.")};
  }
  std::cerr << "Restored " << restored << ".";
  if (loader.expired() > 0) {
    std::cerr << " Left out " << HumanCount(loader.expired()) << " that had expired.";
  }
  if (loader.kept() > 0) {
    std::cerr << " Kept " << HumanCount(loader.kept()) << " that the cluster had already.";
  }
  std::cerr << "\n";
  return absl::OkStatus();
}

}  // namespace

absl::Status RestoreSnapshot(const ParsedCommand& command) {
  absl::StatusOr<InputFile> file = InputFile::Open(command.arguments()[0]);
  if (!file.ok()) return file.status();
  if (command.Has("dry_run")) return DescribeSnapshot(*file);
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  if (const absl::Status checked = CheckBeforeRestoring(command, *file, **client); !checked.ok()) {
    return {checked.code(), absl::StrCat(checked.message(), ". Nothing was written.")};
  }
  return LoadSnapshot(*file, **client, command.Text("existing") == "overwrite");
}

}  // namespace thermos::kvctl
