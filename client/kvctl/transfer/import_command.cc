#include <iostream>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/files.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/transfer/commands.h"
#include "client/kvctl/transfer/record_writer.h"
#include "client/kvctl/transfer/redis_import.h"
#include "common/process/line_reader.h"

namespace thermos::kvctl {
namespace {

// Stops at the first bad record, or the first that `take` fails on.
absl::Status ReadRecords(InputFile& file, const char* activity,
                         absl::FunctionRef<absl::Status(Record)> take) {
  LineReader lines([&](std::span<char> buffer) { return file.Read(buffer); }, kMaxRecordLineBytes);
  ProgressBar progress(activity, file.size().value_or(0));
  for (uint64_t count = 1;; ++count) {
    const auto line = lines.Next();
    if (line.ok() && !line->has_value()) return absl::OkStatus();
    absl::StatusOr<Record> record = line.ok() ? ParseRecord(**line) : line.status();
    if (!record.ok()) {
      return absl::InvalidArgumentError(absl::StrCat(file.name(), ", line ", lines.line_number(),
                                                     ": ", record.status().message()));
    }
    if (absl::Status taken = take(*std::move(record)); !taken.ok()) return taken;
    progress.Update(lines.bytes_read(), count);
  }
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
        ReadRecords(*file, "Checking", [](const Record&) { return absl::OkStatus(); });
    if (!checked.ok()) return checked;
    file->Rewind();
  }
  return ReadRecords(*file, "Importing",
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
