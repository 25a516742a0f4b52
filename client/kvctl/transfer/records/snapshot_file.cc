#include "client/kvctl/transfer/records/snapshot_file.h"

#include <xxhash.h>

#include <algorithm>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/transfer/records/elements.h"
#include "client/kvctl/transfer/records/part_checker.h"
#include "common/base/fixed.h"
#include "common/base/limits.h"

namespace thermos::kvctl {
namespace {

constexpr uint32_t kSnapshotFormat = 2;

// A page takes one more record while it has less than 1 MiB.
constexpr size_t kMaxFrameBytes = kMaxPartBytes + 2 * kMiB;

template <typename Number>
Number LastNumberIn(std::string_view bytes) {
  return LoadFixed<Number>(&bytes[bytes.size() - sizeof(Number)]);
}

bool IsWithinLimits(const v1::SnapshotPage::Record& record) {
  return record.key().size() <= kMaxKeyBytes && record.value().size() <= kMaxValueBytes &&
         record.expires_at_ms() >= 0 && record.database() < kDatabases;
}

absl::Status CheckCollections(const v1::SnapshotPage& page, PartChecker& parts) {
  for (const v1::SnapshotPage::Record& record : page.records()) {
    if (!record.has_elements()) continue;
    absl::Status checked = parts.Check(record.database(), record.key(), record.elements());
    if (!checked.ok()) return checked;
  }
  return absl::OkStatus();
}

class FrameReader {
 public:
  FrameReader(const std::string& name, SnapshotSource source) : name_(name), source_(source) {}

  absl::Status ReadHeader();
  absl::Status ReadFrame(internal::SnapshotFrame& frame);
  absl::Status ReadEnd();

  uint64_t offset() const { return start_ + part_.size(); }

  // Of the part that was read last.
  absl::Status Fault(const std::string& cause) const {
    return absl::InvalidArgumentError(absl::StrCat(name_, ", offset ", start_, ": ", cause));
  }

 private:
  void StartPart();
  // Adds `count` bytes to the part, or all that the file has.
  absl::Status ReadUpTo(size_t count);
  absl::Status ReadExactly(size_t count);

  const std::string& name_;
  const SnapshotSource source_;
  uint64_t start_ = 0;
  std::string part_;
  uint64_t checksum_ = 0;
};

absl::Status FrameReader::ReadHeader() {
  if (absl::Status read = ReadUpTo(kSnapshotMagic.size()); !read.ok()) return read;
  if (!kSnapshotMagic.starts_with(part_)) {
    return Fault(
        "this is not a file of kvctl snapshot; unpack it if it is compressed, and use kvctl import "
        "for JSON Lines");
  }
  StartPart();
  if (absl::Status read = ReadExactly(sizeof kSnapshotFormat); !read.ok()) return read;
  const auto format = LastNumberIn<uint32_t>(part_);
  if (format == 0) return Fault("the file is damaged: there is no format 0");
  if (format > kSnapshotFormat) {
    return Fault(absl::StrCat("the file has format ", format, " and this kvctl reads up to ",
                              kSnapshotFormat, "; use a newer kvctl"));
  }
  return absl::OkStatus();
}

absl::Status FrameReader::ReadFrame(internal::SnapshotFrame& frame) {
  StartPart();
  if (absl::Status read = ReadExactly(sizeof(uint32_t)); !read.ok()) return read;
  const auto length = LastNumberIn<uint32_t>(part_);
  if (length > kMaxFrameBytes) return Fault("the file is damaged: no frame is as long as this one");
  if (absl::Status read = ReadExactly(length + sizeof checksum_); !read.ok()) return read;
  checksum_ = XXH3_64bits_withSeed(part_.data(), sizeof length + length, checksum_);
  if (checksum_ != LastNumberIn<uint64_t>(part_)) {
    return Fault("the file is damaged: the frame that starts here fails its checksum");
  }
  if (!frame.ParseFromArray(&part_[sizeof length], static_cast<int>(length)) ||
      frame.kind_case() == internal::SnapshotFrame::KIND_NOT_SET) {
    return Fault("the frame that starts here holds neither a page nor a summary");
  }
  return absl::OkStatus();
}

absl::Status FrameReader::ReadEnd() {
  StartPart();
  if (absl::Status read = ReadUpTo(1); !read.ok()) return read;
  return part_.empty() ? absl::OkStatus() : Fault("the snapshot ends here, but the file goes on");
}

void FrameReader::StartPart() {
  start_ = offset();
  part_.clear();
}

absl::Status FrameReader::ReadUpTo(size_t count) {
  size_t filled = part_.size();
  part_.resize(filled + count);
  while (filled < part_.size()) {
    const absl::StatusOr<size_t> read = source_(std::span(part_).subspan(filled));
    if (!read.ok()) return read.status();
    if (*read == 0) break;
    filled += *read;
  }
  part_.resize(filled);
  return absl::OkStatus();
}

absl::Status FrameReader::ReadExactly(size_t count) {
  const uint64_t wanted = offset() + count;
  if (absl::Status read = ReadUpTo(count); !read.ok() || offset() == wanted) return read;
  return Fault(absl::StrCat("the file is cut short, or damaged here: it ends after ", offset(),
                            " bytes, before the snapshot does"));
}

}  // namespace

std::string SnapshotEncoder::Header() {
  std::string bytes(kSnapshotMagic);
  AppendFixed(bytes, kSnapshotFormat);
  return bytes;
}

std::string SnapshotEncoder::Page(v1::SnapshotPage page) {
  internal::SnapshotFrame frame;
  *frame.mutable_page() = std::move(page);
  return Encode(frame);
}

std::string SnapshotEncoder::Summary(internal::SnapshotSummary summary) {
  internal::SnapshotFrame frame;
  *frame.mutable_summary() = std::move(summary);
  return Encode(frame);
}

std::string SnapshotEncoder::Encode(const internal::SnapshotFrame& frame) {
  const auto length = static_cast<uint32_t>(frame.ByteSizeLong());
  std::string bytes;
  bytes.reserve(sizeof length + length + sizeof checksum_);
  AppendFixed(bytes, length);
  std::ignore = frame.AppendToString(&bytes);
  checksum_ = XXH3_64bits_withSeed(bytes.data(), bytes.size(), checksum_);
  AppendFixed(bytes, checksum_);
  return bytes;
}

absl::StatusOr<internal::SnapshotSummary> ReadSnapshot(const std::string& name,
                                                       SnapshotSource source, SnapshotSink sink) {
  FrameReader reader(name, source);
  if (absl::Status read = reader.ReadHeader(); !read.ok()) return read;
  internal::SnapshotFrame frame;
  PartChecker parts;
  uint64_t keys = 0;
  while (true) {
    if (absl::Status read = reader.ReadFrame(frame); !read.ok()) return read;
    if (frame.has_summary()) break;
    if (!std::ranges::all_of(frame.page().records(), IsWithinLimits)) {
      return reader.Fault(
          "the page that starts here has a key, value, database or expiry past its limit");
    }
    if (const absl::Status checked = CheckCollections(frame.page(), parts); !checked.ok()) {
      return reader.Fault(absl::StrCat("in the page that starts here, ", checked.message()));
    }
    keys += KeysIn(frame.page());
    if (absl::Status taken = sink(*frame.mutable_page(), reader.offset()); !taken.ok())
      return taken;
  }
  if (const absl::Status ended = parts.CheckEnd(); !ended.ok()) {
    return reader.Fault(std::string(ended.message()));
  }
  if (KeysIn(frame.summary()) != keys) {
    return reader.Fault(absl::StrCat("the summary counts ", KeysIn(frame.summary()),
                                     " keys, but the pages have ", keys));
  }
  if (absl::Status read = reader.ReadEnd(); !read.ok()) return read;
  return frame.summary();
}

uint64_t KeysIn(const v1::SnapshotPage& page) {
  return std::ranges::count_if(page.records(),
                               [](const auto& record) { return !record.elements().continues(); });
}

uint64_t KeysIn(const internal::SnapshotSummary& summary) {
  uint64_t keys = 0;
  for (const auto& partition : summary.partitions()) keys += partition.keys();
  return keys;
}

}  // namespace thermos::kvctl
