#include <iostream>
#include <optional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/files.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/transfer/commands.h"
#include "client/kvctl/transfer/record_writer.h"
#include "client/kvctl/transfer/records/part_checker.h"
#include "client/kvctl/transfer/redis_import.h"
#include "common/process/line_reader.h"
#include "common/process/quote.h"

namespace thermos::kvctl {
namespace {

// Checks the lines of a file against each other.
class LineChecker {
 public:
  explicit LineChecker(bool has_one_database) : has_one_database_(has_one_database) {}

  absl::Status Check(const Record& record) {
    if (has_one_database_ && database_.value_or(record.database) != record.database) {
      return absl::InvalidArgumentError(
          absl::StrCat("the file has keys of the databases ", *database_, " and ", record.database,
                       ", which --db would mix; leave it out, or export with --db"));
    }
    const bool is_next =
        record.part == next_part_ && record.key == open_key_ && record.database == database_;
    if (next_part_ != 0 && !is_next) {
      return absl::InvalidArgumentError(
          absl::StrCat("part ", next_part_, " of ", Quote(open_key_),
                       " must come here; keep the lines of a collection together and in order"));
    }
    database_ = record.database;
    next_part_ = record.elements.has_more() ? record.part + 1 : 0;
    if (next_part_ != 0) open_key_ = record.key;
    return record.is_string() ? absl::OkStatus()
                              : parts_.Check(record.database, record.key, record.elements);
  }

  absl::Status CheckEnd() const { return parts_.CheckEnd(); }

 private:
  const bool has_one_database_;
  std::optional<uint32_t> database_;  // Of the line before.
  std::string open_key_;
  uint64_t next_part_ = 0;  // Of that key, or 0 if its collection has ended.
  PartChecker parts_;
};

// Stops at the first bad record, or the first that `take` fails on.
absl::Status ReadRecords(const ParsedCommand& command, InputFile& file, const char* activity,
                         absl::FunctionRef<absl::Status(Record)> take) {
  LineReader lines([&](std::span<char> buffer) { return file.Read(buffer); }, kMaxRecordLineBytes);
  ProgressBar progress(activity, file.size().value_or(0));
  const bool has_database = command.Has("db");
  const auto database = static_cast<uint32_t>(command.Number("db"));
  LineChecker checker(has_database);
  for (uint64_t count = 1;; ++count) {
    const auto line = lines.Next();
    if (line.ok() && !line->has_value()) break;
    absl::StatusOr<Record> record = line.ok() ? ParseRecord(**line) : line.status();
    if (const absl::Status good = record.ok() ? checker.Check(*record) : record.status();
        !good.ok()) {
      return absl::InvalidArgumentError(
          absl::StrCat(file.name(), ", line ", lines.line_number(), ": ", good.message()));
    }
    if (has_database) record->database = database;
    if (absl::Status taken = take(*std::move(record)); !taken.ok()) return taken;
    progress.Update(lines.bytes_read(), count);
  }
  const absl::Status ended = checker.CheckEnd();
  if (ended.ok()) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(file.name(), " is cut short: ", ended.message()));
}

absl::Status ImportFile(const ParsedCommand& command, RecordWriter& writer) {
  absl::StatusOr<InputFile> file = InputFile::Open(command.arguments()[0]);
  // The message would show the URL's password.
  if (!file.ok() && command.arguments()[0].find("://") != std::string::npos) {
    return absl::InvalidArgumentError("that is a URL and no file; to copy a Redis, use --from=URL");
  }
  if (!file.ok()) return file.status();
  if (!command.Has("no_check")) {
    if (absl::Status kept = file->MakeRewindable("use --no_check"); !kept.ok()) return kept;
    absl::Status checked =
        ReadRecords(command, *file, "Checking", [](const Record&) { return absl::OkStatus(); });
    if (!checked.ok()) return checked;
    file->Rewind();
  }
  return ReadRecords(command, *file, "Importing",
                     [&](Record record) { return writer.Add(std::move(record)); });
}

}  // namespace

absl::Status Import(const ParsedCommand& command) {
  if (command.Has("from") ? !command.arguments().empty() || command.Has("no_check")
                          : command.arguments().empty()) {
    return absl::InvalidArgumentError(
        "usage: kvctl import [--no_check] FILE, or kvctl import --from=redis://HOST:PORT");
  }
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  RecordWriter writer(**client);
  absl::Status status =
      command.Has("from") ? ImportRedis(command, writer) : ImportFile(command, writer);
  status.Update(writer.Finish());
  const std::string written = Counted(writer.written(), "record");
  if (status.ok()) {
    std::cerr << "Imported " << written << ".";
    if (writer.expired() > 0) {
      std::cerr << " Left out " << HumanCount(writer.expired()) << " that had expired.";
    }
    std::cerr << "\n";
    return status;
  }
  const bool untouched = writer.written() == 0 && absl::IsInvalidArgument(status);
  return {status.code(),
          absl::StrCat(status.message(), ". ",
                       untouched ? "Nothing was written."
                                 : "Stopped with " + written +
                                       " acknowledged. It is safe to run the import again.")};
}

}  // namespace thermos::kvctl
