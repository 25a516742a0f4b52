#include "client/kvctl/transfer/loading/json_records.h"

#include <optional>

#include "absl/strings/str_cat.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/transfer/records/part_checker.h"
#include "common/base/quote.h"
#include "common/text/line_reader.h"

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

}  // namespace

absl::Status ReadJsonRecords(InputFile& file, const DatabaseChoice& choice, const char* activity,
                             const RecordSink& sink) {
  LineReader lines([&](std::span<char> buffer) { return file.Read(buffer); }, kMaxRecordLineBytes);
  ProgressBar progress(activity, file.size().value_or(0));
  LineChecker checker(choice.into.has_value());
  for (uint64_t count = 1;; ++count) {
    const auto line = lines.Next();
    if (line.ok() && !line->has_value()) break;
    absl::StatusOr<Record> record = line.ok() ? ParseRecord(**line) : line.status();
    if (const absl::Status good = record.ok() ? checker.Check(*record) : record.status();
        !good.ok()) {
      return absl::InvalidArgumentError(
          absl::StrCat(file.name(), ", line ", lines.line_number(), ": ", good.message()));
    }
    record->database = choice.TargetOf(record->database);
    if (absl::Status taken = sink.take(*record); !taken.ok()) return taken;
    progress.Update(lines.bytes_read(), count);
  }
  const absl::Status ended = checker.CheckEnd();
  if (ended.ok()) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(file.name(), " is cut short: ", ended.message()));
}

}  // namespace thermos::kvctl
