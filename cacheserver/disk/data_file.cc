#include "cacheserver/disk/data_file.h"

#include <glog/logging.h>

#include <algorithm>
#include <array>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "cacheserver/stripe/checksum.h"

namespace thermos {
namespace {

// By FileKind.
constexpr std::array<std::string_view, 4> kMagics = {"THERMMAN", "THERMLOG", "THERMCKP",
                                                     "THERMBLK"};
constexpr std::array<const char*, 4> kKindNames = {"manifest", "log", "checkpoint", "blocks"};

struct FrameHeader {
  uint64_t synced = 0;
  uint32_t length = 0;
  uint32_t payload_checksum = 0;
};

uint32_t ChecksumOf(const FileId& id, uint64_t offset, const FrameHeader& header) {
  const std::array<uint64_t, 5> words = {Raw(id.disk), id.number, offset, header.synced,
                                         header.length | uint64_t{header.payload_checksum} << 32};
  return Checksum({reinterpret_cast<const char*>(words.data()), sizeof words});
}

std::optional<FrameHeader> ParseFrameHeader(const FileId& id, uint64_t offset,
                                            std::string_view bytes) {
  const FrameHeader header{TakeFixed<uint64_t>(bytes), TakeFixed<uint32_t>(bytes),
                           TakeFixed<uint32_t>(bytes)};
  if (TakeFixed<uint32_t>(bytes) != ChecksumOf(id, offset, header)) return std::nullopt;
  return header;
}

}  // namespace

std::optional<uint64_t> FileId::NumberIn(std::string_view name) {
  uint64_t number = 0;
  if (!absl::SimpleAtoi(std::string(name.substr(0, name.find('.'))), &number)) return std::nullopt;
  for (const FileKind kind : {FileKind::kLog, FileKind::kCheckpoint, FileKind::kBlocks}) {
    if (FileId{.kind = kind, .number = number}.Name() == name) return number;
  }
  return std::nullopt;
}

std::string FileId::Name() const {
  if (kind == FileKind::kManifest) return kKindNames[Raw(kind)];
  return absl::StrCat(absl::Dec(number, absl::kZeroPad8), ".", kKindNames[Raw(kind)]);
}

std::string FileId::Header(uint32_t format) const {
  std::string header(kMagics[Raw(kind)]);
  AppendFixed(header, format, disk, number);
  AppendFixed(header, Checksum(header));
  return header;
}

void FileId::AppendFrame(std::string& out, uint64_t out_offset, uint64_t synced,
                         std::string_view head, std::string_view body) const {
  CHECK_LE(head.size() + body.size(), UINT32_MAX);
  const size_t start = out.size();
  out.append(kFrameHeaderBytes, '\0').append(head).append(body);
  const std::string_view payload = std::string_view(out).substr(start + kFrameHeaderBytes);
  const FrameHeader header{synced, static_cast<uint32_t>(payload.size()), Checksum(payload)};
  std::string bytes;
  AppendFixed(bytes, header.synced, header.length, header.payload_checksum,
              ChecksumOf(*this, out_offset + start, header));
  out.replace(start, kFrameHeaderBytes, bytes);
}

absl::StatusOr<DataFile> DataFile::Create(Directory& directory, const FileId& id) {
  absl::StatusOr<std::unique_ptr<File>> file = directory.Create(id.Name());
  if (!file.ok()) return file.status();
  if (absl::Status status = (*file)->Write(0, id.Header()); !status.ok()) return status;
  return DataFile(id, directory.PathOf(id.Name()), *std::move(file));
}

absl::StatusOr<DataFile> DataFile::Open(Directory& directory, FileId id) {
  const std::string path = directory.PathOf(id.Name());
  absl::StatusOr<std::unique_ptr<File>> file = directory.Open(id.Name());
  if (absl::IsNotFound(file.status())) return absl::DataLossError(path + " is missing");
  if (!file.ok()) return file.status();
  DataFile opened(id, path, *std::move(file));
  if (absl::Status status = opened.CheckHeader(); !status.ok()) return status;
  return opened;
}

absl::Status DataFile::CheckHeader() {
  std::string header(kFileHeaderBytes, '\0');
  if (absl::Status status = file_->Read(0, header); !status.ok()) return status;
  const std::string_view magic = kMagics[Raw(id_.kind)];
  if (!header.starts_with(magic)) return Damage(0, "this is not such a file of Thermos");
  std::string_view rest = std::string_view(header).substr(magic.size());
  const auto format = TakeFixed<uint32_t>(rest);
  if (format > kFileFormat) {
    return absl::FailedPreconditionError(absl::StrCat(path_, " has format ", format,
                                                      " and this program reads up to ", kFileFormat,
                                                      ": run a newer thermos-cacheserver"));
  }
  if (id_.disk == DiskId::kNone) id_.disk = TakeFixed<DiskId>(rest);
  if (header == id_.Header(format)) return absl::OkStatus();
  return Damage(0, "its header fails its checksum, or is that of another file");
}

absl::Status DataFile::Damage(uint64_t offset, std::string_view what) const {
  return absl::DataLossError(
      absl::StrCat(path_, " is damaged at offset ", offset, ": ", std::string(what)));
}

absl::Status DataFile::CheckSize(uint64_t least_bytes) const {
  const absl::StatusOr<uint64_t> size = file_->Size();
  if (!size.ok() || *size >= least_bytes) return size.status();
  return Damage(*size, absl::StrCat("it is cut short, and had ", least_bytes, " bytes or more"));
}

absl::StatusOr<std::string_view> FrameReader::Read(uint64_t offset, size_t bytes,
                                                   size_t read_ahead_bytes) {
  if (offset < window_offset_ || offset + bytes > window_offset_ + window_.size()) {
    window_offset_ = offset;
    window_.resize(std::min<uint64_t>(std::max(bytes, read_ahead_bytes), end_ - offset));
    if (absl::Status status = file_.file().Read(offset, window_); !status.ok()) {
      window_.clear();
      read_failure_.Update(status);
      return status;
    }
  }
  return std::string_view(window_).substr(offset - window_offset_, bytes);
}

absl::StatusOr<FrameReader::Frame> FrameReader::At(uint64_t offset, size_t read_ahead_bytes) {
  const uint64_t payload_offset = offset + kFrameHeaderBytes;
  if (payload_offset > end_) return file_.Damage(offset, "a record is cut short");
  absl::StatusOr<std::string_view> bytes = Read(offset, kFrameHeaderBytes, read_ahead_bytes);
  if (!bytes.ok()) return bytes.status();
  const std::optional<FrameHeader> header = ParseFrameHeader(file_.id(), offset, *bytes);
  if (!header) return file_.Damage(offset, "a record's header fails its checksum");
  if (header->length > end_ - payload_offset) return file_.Damage(offset, "a record is cut short");
  bytes = Read(payload_offset, header->length, read_ahead_bytes);
  if (!bytes.ok()) return bytes.status();
  if (Checksum(*bytes) != header->payload_checksum) {
    return file_.Damage(offset, "a record fails its checksum");
  }
  return Frame{payload_offset + header->length, header->synced, *bytes};
}

uint64_t FrameReader::IntactAfter(uint64_t offset) {
  while (++offset + kFrameHeaderBytes <= end_) {
    const absl::StatusOr<std::string_view> bytes = Read(offset, kFrameHeaderBytes, kReadAheadBytes);
    if (!bytes.ok()) break;
    if (bytes->find_first_not_of('\0') == std::string_view::npos) {
      offset =
          SkipZeros(offset + kFrameHeaderBytes) - kFrameHeaderBytes;  // No header is all zeros.
    } else if (ParseFrameHeader(file_.id(), offset, *bytes) && At(offset).ok()) {
      return offset;
    }
  }
  return end_;
}

uint64_t FrameReader::SkipZeros(uint64_t offset) {
  while (offset < end_ && Read(offset, 1, kReadAheadBytes).ok()) {
    const size_t found = window_.find_first_not_of('\0', offset - window_offset_);
    if (found != std::string::npos) return window_offset_ + found;
    offset = window_offset_ + window_.size();
  }
  return offset;
}

}  // namespace thermos
