#include "common/text/line_reader.h"

#include <algorithm>
#include <cerrno>
#include <utility>

#include "absl/strings/str_cat.h"

namespace thermos {
namespace {

using std::string_view_literals::operator""sv;

// Large enough to make system calls rare, and small enough to stay in the cache.
constexpr size_t kChunkBytes = size_t{256} << 10;
// Enough to tell the encodings apart.
constexpr size_t kSniffBytes = 4;
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

// A file without a byte-order mark is taken to start with an ASCII character, whose zero bytes show
// the encoding.
const char* EncodingOf(std::string_view start) {
  if (start.size() < 2) return "UTF-8";
  if (start.starts_with("\0\0"sv)) return "UTF-32BE";
  if (start.starts_with("\xFE\xFF") || start[0] == 0) return "UTF-16BE";
  if (!start.starts_with("\xFF\xFE") && start[1] != 0) return "UTF-8";
  return start.substr(2).starts_with("\0\0"sv) ? "UTF-32LE" : "UTF-16LE";
}

}  // namespace

LineReader::LineReader(ByteSource source, size_t max_line_bytes)
    : source_(std::move(source)),
      max_line_bytes_(max_line_bytes),
      converter_(nullptr, iconv_close) {}

absl::StatusOr<std::optional<std::string_view>> LineReader::Next() {
  while (true) {
    absl::StatusOr<std::optional<std::string_view>> next = NextLine();
    if (!next.ok() || !next->has_value()) return next;
    std::string_view line = **next;
    // A byte-order mark can start any line, because people concatenate files.
    while (line.starts_with(kByteOrderMark)) line.remove_prefix(kByteOrderMark.size());
    if (line.find_first_not_of(" \t") != std::string_view::npos) return line;
  }
}

absl::StatusOr<std::optional<std::string_view>> LineReader::NextLine() {
  ++line_number_;
  size_t length = 0;
  while (true) {
    if (line_start_ < text_.size() && std::exchange(after_carriage_return_, false) &&
        text_[line_start_] == '\n') {
      ++line_start_;
    }
    const std::string_view rest = std::string_view(text_).substr(line_start_);
    const auto is_line_end = [](char c) { return c == '\n' || c == '\r'; };
    length = std::find_if(rest.begin() + length, rest.end(), is_line_end) - rest.begin();
    if (length > max_line_bytes_) {
      return absl::InvalidArgumentError(
          absl::StrCat("the line is longer than ", max_line_bytes_, " bytes"));
    }
    if (length < rest.size()) {
      after_carriage_return_ = rest[length] == '\r';
      line_start_ += length + 1;
      return rest.substr(0, length);
    }
    if (undecodable_) {
      return absl::InvalidArgumentError(
          absl::StrCat("the file starts as ", encoding_, ", but here it is damaged or cut off"));
    }
    if (ended_) {
      line_start_ = text_.size();
      return rest.empty() ? std::nullopt : std::optional(rest);
    }
    if (absl::Status refilled = Refill(); !refilled.ok()) return refilled;
  }
}

absl::Status LineReader::Refill() {
  text_.erase(0, std::exchange(line_start_, 0));
  const size_t held = raw_.size();
  raw_.resize(held + kChunkBytes);
  const absl::StatusOr<size_t> count = source_(std::span(raw_).subspan(held));
  raw_.resize(held + count.value_or(0));
  if (!count.ok()) return count.status();
  bytes_read_ += *count;
  ended_ = *count == 0;
  if (encoding_.empty()) {
    if (raw_.size() < kSniffBytes && !ended_) return absl::OkStatus();
    if (absl::Status detected = DetectEncoding(); !detected.ok()) return detected;
  }
  Decode();
  return absl::OkStatus();
}

absl::Status LineReader::DetectEncoding() {
  if (raw_.starts_with("\x1F\x8B")) {
    return absl::InvalidArgumentError("the file is compressed; unpack it, as with `zcat FILE`");
  }
  encoding_ = EncodingOf(raw_);
  if (encoding_ == "UTF-8") return absl::OkStatus();
  iconv_t converter = iconv_open("UTF-8", encoding_.c_str());
  if (reinterpret_cast<intptr_t>(converter) == -1) {
    return absl::InvalidArgumentError("this system's iconv cannot read " + encoding_);
  }
  converter_.reset(converter);
  return absl::OkStatus();
}

void LineReader::Decode() {
  if (converter_ == nullptr) {
    text_ += raw_;
    raw_.clear();
    return;
  }
  char* in = raw_.data();
  size_t in_left = raw_.size();
  size_t out_left = 2 * in_left;  // Two bytes of UTF-16 become at most three.
  text_.resize(text_.size() + out_left);
  char* out = text_.data() + text_.size() - out_left;
  const bool failed = iconv(converter_.get(), &in, &in_left, &out, &out_left) == SIZE_MAX;
  const bool needs_more = errno == EINVAL && !ended_;
  undecodable_ = failed && !needs_more;
  text_.resize(text_.size() - out_left);
  raw_.erase(0, raw_.size() - in_left);
}

absl::StatusOr<std::string> DecodeText(std::string_view bytes) {
  LineReader lines(
      [&bytes](std::span<char> buffer) {
        const size_t count = bytes.copy(buffer.data(), buffer.size());
        bytes.remove_prefix(count);
        return count;
      },
      SIZE_MAX);
  std::string text;
  for (uint64_t written = 0;; written = lines.line_number()) {
    const absl::StatusOr<std::optional<std::string_view>> line = lines.Next();
    if (!line.ok()) {
      return absl::InvalidArgumentError(
          absl::StrCat("line ", lines.line_number(), ": ", line.status().message()));
    }
    if (!line->has_value()) return text;
    text.append(lines.line_number() - written - 1, '\n').append(**line).append("\n");
  }
}

}  // namespace thermos
