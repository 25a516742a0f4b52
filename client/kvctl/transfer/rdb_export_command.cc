#include <iostream>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/cluster_snapshot_reader.h"
#include "client/kvctl/transfer/commands.h"
#include "common/base/quote.h"
#include "common/rdb/writer.h"

namespace thermos::kvctl {
namespace {

// A collection's length comes before its elements, the parts of several collections come mixed, and
// a snapshot may start again. So the pieces of the file gather on disk, and leave in order at the
// end.
class RdbExporter final : public SnapshotPageSink {
 public:
  RdbExporter(const ParsedCommand& command, TemporaryFile spool)
      : prefix_(command.Text("prefix")),
        form_(command.Has("new_listpacks") ? rdb::ListpackForm::kNew : rdb::ListpackForm::kOld),
        spool_(std::move(spool)) {
    if (command.Has("db")) database_ = command.Number("db");
  }

  absl::Status PrintFile() const {
    std::string bytes = rdb::FileHeader();
    uint64_t checksum = 0;
    const auto print = [&] {
      checksum = rdb::ExtendChecksum(checksum, bytes);
      return Print(bytes);
    };
    absl::Status status = print();
    for (const Piece& piece : pieces_) {
      bytes.resize(piece.bytes);
      if (status.ok()) status = spool_.ReadAt(piece.offset, bytes);
      if (status.ok()) status = print();
    }
    return status.ok() ? Print(rdb::FileTrailer(checksum)) : status;
  }

  void Report() const {
    if (key_that_depends_on_form_) {
      std::cerr << "The stream " << Quote(*key_that_depends_on_form_)
                << " has a string whose size Redis's versions encode differently. "
                << (form_ == rdb::ListpackForm::kOld
                        ? "This file is for Redis 7.0 to 8.6; for Redis 8.8 or Valkey 9.1, add "
                          "--new_listpacks.\n"
                        : "This file is not for Redis 7.0 to 8.6.\n");
    }
    std::cerr << "Exported " << Counted(keys_, "key") << ".";
    if (pins_ > 0) std::cerr << " Redis has no pins, so " << HumanCount(pins_) << " lost theirs.";
    std::cerr << "\n";
  }

 private:
  struct Piece {
    uint64_t offset = 0;
    size_t bytes = 0;
  };
  struct OpenCollection {
    rdb::CollectionWriter writer;
    std::vector<Piece> body;
  };

  absl::Status Begin() override {
    pieces_.clear();
    open_.clear();
    selected_.reset();
    key_that_depends_on_form_.reset();
    keys_ = pins_ = 0;
    return spool_.Clear();
  }

  absl::Status Add(v1::SnapshotPage& page) override {
    for (const v1::SnapshotPage::Record& record : page.records()) {
      if (database_.value_or(record.database()) != record.database() ||
          !record.key().starts_with(prefix_)) {
        continue;
      }
      if (record.elements().type() == v1::Elements::STRING) {
        AddKey(record, rdb::Type::kString);
        rdb::AppendString(record.value(), tail_);
      } else if (absl::Status added = AddPart(record); !added.ok()) {
        return added;
      }
    }
    return Keep(tail_, pieces_);
  }

  absl::Status AddPart(const v1::SnapshotPage::Record& record) {
    const auto place = open_
                           .try_emplace({record.database(), record.key()},
                                        OpenCollection{rdb::CollectionWriter(form_)})
                           .first;
    OpenCollection& collection = place->second;
    std::string body;
    collection.writer.Add(record.elements(), body);
    if (record.elements().has_more()) return Keep(body, collection.body);
    if (collection.writer.depends_on_form()) key_that_depends_on_form_ = record.key();
    AddKey(record, collection.writer.type());
    collection.writer.AppendHead(tail_);
    if (!collection.body.empty()) {
      if (absl::Status kept = Keep(tail_, pieces_); !kept.ok()) return kept;
      pieces_.insert(pieces_.end(), collection.body.begin(), collection.body.end());
    }
    tail_ += body;
    collection.writer.AppendTail(tail_);
    open_.erase(place);
    return absl::OkStatus();
  }

  void AddKey(const v1::SnapshotPage::Record& record, rdb::Type type) {
    if (std::exchange(selected_, record.database()) != record.database()) {
      rdb::AppendSelect(record.database(), tail_);
    }
    rdb::AppendKey(type, record.key(), record.expires_at_ms(), tail_);
    ++keys_;
    pins_ += record.pinned() ? 1 : 0;
  }

  // Moves `bytes` to the spool, and adds their place to `pieces`.
  absl::Status Keep(std::string& bytes, std::vector<Piece>& pieces) {
    if (bytes.empty()) return absl::OkStatus();
    pieces.push_back({spool_.size(), bytes.size()});
    return spool_.Append(std::exchange(bytes, {}));
  }

  const std::string prefix_;
  const rdb::ListpackForm form_;
  std::optional<std::string> key_that_depends_on_form_;
  std::optional<uint32_t> database_;  // Empty for all.
  TemporaryFile spool_;
  std::vector<Piece> pieces_;
  std::string tail_;                                                 // What follows those.
  std::map<std::pair<uint32_t, std::string>, OpenCollection> open_;  // By database and key.
  std::optional<uint32_t> selected_;
  uint64_t keys_ = 0;
  uint64_t pins_ = 0;
};

}  // namespace

absl::Status ExportRdb(const ParsedCommand& command) {
  if (PrintsToTerminal()) {
    return absl::InvalidArgumentError(
        "an RDB file is binary: kvctl export --format=rdb > dump.rdb");
  }
  if (command.Text("mode") == "proxy") {
    return absl::InvalidArgumentError(
        "--format=rdb reads from the cacheservers themselves, so it cannot have --mode=proxy");
  }
  absl::StatusOr<TemporaryFile> spool = TemporaryFile::Create("the export");
  if (!spool.ok()) return spool.status();
  RdbExporter exporter(command, *std::move(spool));
  if (const absl::Status read = ReadClusterSnapshot(command, exporter).status(); !read.ok()) {
    return {read.code(), absl::StrCat(read.message(), ". Nothing was exported.")};
  }
  if (absl::Status printed = exporter.PrintFile(); !printed.ok()) return printed;
  exporter.Report();
  return absl::OkStatus();
}

}  // namespace thermos::kvctl
