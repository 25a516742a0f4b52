#include <iostream>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/collections/databases.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/commands.h"
#include "client/kvctl/transfer/follow/follow_command.h"
#include "client/kvctl/transfer/loading/import_estimate.h"
#include "client/kvctl/transfer/loading/json_records.h"
#include "client/kvctl/transfer/loading/rdb_records.h"
#include "client/kvctl/transfer/loading/record_writer.h"
#include "client/kvctl/transfer/records/snapshot_file.h"
#include "client/kvctl/transfer/redis/key_dumper.h"

namespace thermos::kvctl {
namespace {

// A file of either format, and the databases to take from it.
struct ImportedFile {
  absl::Status Read(const char* activity, const RecordSink& sink) {
    if (!is_rdb) return ReadJsonRecords(file, choice, activity, sink);
    absl::Status read = ReadRdbRecords(file, choice, activity, sink).status();
    if (!absl::IsOutOfRange(read)) return read;
    return absl::InvalidArgumentError(absl::StrCat(read.message(), "; save it again afterwards"));
  }

  InputFile file;
  DatabaseChoice choice;
  bool is_rdb = false;
};

// Files that people may take for one of the two formats.
absl::Status RefuseOtherFormats(const std::string& name, std::string_view start) {
  const std::pair<std::string_view, const char*> formats[] = {
      {kSnapshotMagic, "a snapshot of Thermos; load it with kvctl restore"},
      {"\x1F\x8B", "compressed; use gzip -dc FILE | kvctl import -"},
      {"\x28\xB5\x2F\xFD", "compressed; use zstd -dc FILE | kvctl import -"},
      {"*2\r\n$6\r\n", "an append-only file of Redis; make an RDB file with BGSAVE"}};
  for (const auto& [magic, advice] : formats) {
    if (start.starts_with(magic)) return absl::InvalidArgumentError(name + " is " + advice);
  }
  return absl::OkStatus();
}

absl::StatusOr<ImportedFile> OpenImportedFile(const ParsedCommand& command) {
  absl::StatusOr<InputFile> file = InputFile::Open(command.arguments()[0]);
  // The message would show the URL's password.
  if (!file.ok() && command.arguments()[0].find("://") != std::string::npos) {
    return absl::InvalidArgumentError("that is a URL and no file; to copy a Redis, use --from=URL");
  }
  if (!file.ok()) return file.status();
  const absl::StatusOr<std::string_view> start = file->Peek(kSnapshotMagic.size());
  if (!start.ok()) return start.status();
  if (absl::Status known = RefuseOtherFormats(file->name(), *start); !known.ok()) return known;
  const bool is_rdb = rdb::LooksLikeRdb(*start);
  DatabaseChoice choice;
  if (command.Has("db")) choice.into = command.Number("db");
  return ImportedFile{*std::move(file), choice, is_rdb};
}

absl::StatusOr<ImportedFile> OpenImported(const ParsedCommand& command, Omissions& omissions) {
  if (!command.Has("from")) return OpenImportedFile(command);
  absl::StatusOr<RedisSource> source = RedisSource::Of(command);
  if (!source.ok()) return source.status();
  if (absl::Status found = source->Discover(); !found.ok()) return found;
  absl::StatusOr<InputFile> file = DumpKeys(*source, omissions);
  if (!file.ok()) return file.status();
  return ImportedFile{*std::move(file), source->choice, true};
}

absl::Status DescribeImport(const ParsedCommand& command) {
  Omissions omissions(Omissions::Policy::kList);
  // A follower takes a key that has expired, since the source may yet prolong it.
  ImportEstimate estimate(command.Has("follow") ? 0 : SystemClock().WallNow());
  absl::Status read;
  if (command.Has("follow")) {
    read = ReadSourceSnapshots(command, estimate.Sink(omissions));
  } else {
    absl::StatusOr<ImportedFile> imported = OpenImported(command, omissions);
    read = imported.ok() ? imported->Read("Checking", estimate.Sink(omissions)) : imported.status();
  }
  if (!read.ok()) return read;
  const absl::StatusOr<ClusterShape> cluster = ClusterShape::Fetch(command);
  return Print(estimate.Describe(cluster.ok() ? std::optional(*cluster) : std::nullopt, omissions));
}

// Leaves the file at its start.
absl::Status CheckImport(ImportedFile& imported, const ClusterShape& cluster,
                         Omissions& omissions) {
  absl::Status status = imported.file.MakeRewindable("use --no_check");
  ImportEstimate estimate(SystemClock().WallNow());
  if (status.ok()) status = imported.Read("Checking", estimate.Sink(omissions));
  if (status.ok()) status = omissions.Check();
  if (status.ok()) status = estimate.CheckRoom(cluster);
  if (status.ok()) imported.file.Rewind();
  return status;
}

absl::Status WriteImport(const ParsedCommand& command, Client& client, const ClusterShape& cluster,
                         RecordWriter& writer, Omissions& omissions) {
  absl::StatusOr<ImportedFile> imported = OpenImported(command, omissions);
  if (!imported.ok()) return imported.status();
  const bool is_checked = !command.Has("no_check");
  absl::Status status = is_checked ? CheckImport(*imported, cluster, omissions) : absl::OkStatus();
  if (!status.ok()) return status;

  DatabaseSet in_use = 0;
  status = ForEachDatabaseInUse(client, [&in_use](uint32_t database) {
    in_use |= OnlyDatabase(static_cast<Space>(database));
    return absl::OkStatus();
  });
  if (!status.ok()) return status;
  writer.CountOverwrittenIn(in_use);
  const auto omit = [&](const std::string& description, const Record* /*key*/) {
    writer.DropParts();
    if (!is_checked) omissions.Add(description);
    return omissions.Check();
  };
  return imported->Read("Importing",
                        {[&](Record& record) { return writer.Add(std::move(record)); }, omit});
}

void ReportImport(const RecordWriter& writer, const Omissions& omissions) {
  std::string text = "Imported " + Counted(writer.written(), "record") + ".";
  if (writer.overwritten() > 0) text += " Overwrote " + Counted(writer.overwritten(), "key") + ".";
  if (writer.expired() > 0)
    text += " Left out " + HumanCount(writer.expired()) + " that had expired.";
  if (omissions.count() > 0)
    text += " Skipped the " + HumanCount(omissions.count()) + " listed above.";
  std::cerr << text << "\n";
}

absl::Status CheckImportFlags(const ParsedCommand& command) {
  const bool follows = command.Has("follow") || command.Has("finish");
  if (command.Has("from") ? !command.arguments().empty() || command.Has("no_check")
                          : command.arguments().empty() || follows) {
    return absl::InvalidArgumentError(
        "usage: kvctl import [--no_check] FILE, or kvctl import --from=redis://HOST:PORT "
        "[--follow]");
  }
  if (command.Has("replace") && !follows)
    return absl::InvalidArgumentError("--replace needs --follow");
  if (command.Has("finish") && command.Has("dry_run")) {
    return absl::InvalidArgumentError("--finish has no dry run");
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status Import(const ParsedCommand& command) {
  if (absl::Status usable = CheckImportFlags(command); !usable.ok()) return usable;
  if (command.Has("dry_run")) return DescribeImport(command);
  if (command.Has("finish")) return FinishFollowing(command);
  if (command.Has("follow")) return Follow(command);

  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  // A master that stands by serves keys even while it cannot reach the leader to ask for this.
  const ClusterShape cluster = ClusterShape::Fetch(command).value_or(ClusterShape());
  RecordWriter writer(**client);
  Omissions omissions(command.Has("skip_unsupported") ? Omissions::Policy::kSkip
                                                      : Omissions::Policy::kRefuse);
  absl::Status status = WriteImport(command, **client, cluster, writer, omissions);
  status.Update(writer.Finish());
  if (status.ok()) ReportImport(writer, omissions);
  ReportEvictions(command, cluster);
  if (status.ok()) return status;
  const bool untouched =
      writer.written() == 0 && (absl::IsInvalidArgument(status) || absl::IsUnavailable(status));
  return {status.code(),
          absl::StrCat(status.message(), ". ",
                       untouched ? "Nothing was written."
                                 : "Stopped with " + Counted(writer.written(), "record") +
                                       " acknowledged. It is safe to run the import again.")};
}

}  // namespace thermos::kvctl
