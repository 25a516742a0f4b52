#include "client/kvctl/transfer/loading/rdb_records.h"

#include <optional>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/transfer/loading/omissions.h"

namespace thermos::kvctl {
namespace {

class RecordMaker final : public rdb::FileSink {
 public:
  RecordMaker(InputFile& file, const DatabaseChoice& choice, const char* activity,
              const RecordSink& sink)
      : file_(file),
        choice_(choice),
        sink_(sink),
        input_([this](std::span<char> buffer) { return ReadMore(buffer); }, file.size()),
        progress_(activity, file.size().value_or(0), "key") {}

  absl::StatusOr<rdb::FileSummary> Read() {
    absl::StatusOr<rdb::FileSummary> summary = rdb::ReadFile(input_, *this);
    const absl::string_view cause = summary.status().message();
    if (!absl::StartsWith(cause, "offset ")) return summary;
    return absl::InvalidArgumentError(absl::StrCat(file_.name(), ", ", cause));
  }

 private:
  absl::StatusOr<size_t> ReadMore(std::span<char> buffer) {
    progress_.Update(input_.offset(), keys_);
    return file_.Read(buffer);
  }

  absl::Status OnKey(const rdb::KeyHeader& key) override {
    ++keys_;
    key_ = &key;
    is_taken_ = choice_.Takes(key.database);
    if (!is_taken_) return absl::OkStatus();
    if (choice_.into && first_database_.value_or(key.database) != key.database) {
      return absl::InvalidArgumentError(absl::StrCat(file_.name(), " has keys of the databases ",
                                                     *first_database_, " and ", key.database,
                                                     ", which --db would mix; leave it out"));
    }
    first_database_ = key.database;
    if (choice_.TargetOf(key.database) < kDatabases) return absl::OkStatus();
    is_taken_ = false;
    return sink_.omit(DescribeOmittedKey(key.name, key.database, NoSuchDatabase()), nullptr);
  }

  absl::Status OnString(std::string& value) override {
    if (!is_taken_) return absl::OkStatus();
    record_.value.swap(value);
    return sink_.take(Named());
  }

  absl::Status OnPart(v1::Elements& part) override {
    if (!is_taken_) return absl::OkStatus();
    record_.value.clear();
    record_.elements.Swap(&part);
    absl::Status taken = sink_.take(Named());
    record_.elements.Swap(&part);
    return taken;
  }

  absl::Status OnUnsupported(const std::string& why) override {
    if (!is_taken_) return absl::OkStatus();
    return sink_.omit(DescribeOmittedKey(key_->name, key_->database, why), &Named());
  }

  absl::Status OnOtherData(const std::string& what) override { return sink_.omit(what, nullptr); }

  absl::Status OnSlotImport() override {
    return absl::OutOfRangeError(file_.name() +
                                 " was saved while slots were moving to its server, and has only "
                                 "some of their keys");
  }

  Record& Named() {
    record_.key = key_->name;
    record_.database = choice_.TargetOf(key_->database);
    record_.expires_at_ms = key_->expires_at;
    record_.ttl_ms = 0;
    return record_;
  }

  InputFile& file_;
  const DatabaseChoice& choice_;
  const RecordSink& sink_;
  rdb::Input input_;
  ProgressBar progress_;
  uint64_t keys_ = 0;
  std::optional<uint64_t> first_database_;
  const rdb::KeyHeader* key_ = nullptr;
  bool is_taken_ = false;
  Record record_;  // It is used again and again, so that a check allocates nothing for a string.
};

}  // namespace

absl::StatusOr<rdb::FileSummary> ReadRdbRecords(InputFile& file, const DatabaseChoice& choice,
                                                const char* activity, const RecordSink& sink) {
  return RecordMaker(file, choice, activity, sink).Read();
}

}  // namespace thermos::kvctl
