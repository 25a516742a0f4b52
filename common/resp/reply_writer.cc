#include "common/resp/reply_writer.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstring>
#include <string>

namespace thermos::resp {
namespace {

// A sign and 19 digits.
constexpr size_t kLongestNumber = 20;
constexpr size_t kLongestHeader = 1 + kLongestNumber + 2;

char* EndLine(char* out) { return std::copy_n("\r\n", 2, out); }

char* WriteHeader(char* out, char type, int64_t number) {
  *out++ = type;
  return EndLine(std::to_chars(out, out + kLongestNumber, number).ptr);
}

}  // namespace

std::string DoubleText(double value) {
  constexpr int kDigits = 17;
  constexpr double kLargestExactInteger = 0x1p53;
  std::array<char, 32> text;
  const bool is_integer =
      value != 0 && std::abs(value) < kLargestExactInteger && std::trunc(value) == value;
  return {text.data(),
          is_integer
              ? std::to_chars(text.begin(), text.end(), static_cast<int64_t>(value)).ptr
              : std::to_chars(text.begin(), text.end(), value, std::chars_format::general, kDigits)
                    .ptr};
}

void ReplyWriter::Double(double value) { DoubleAsWritten(DoubleText(value)); }

void ReplyWriter::Bulk(std::string_view bytes) {
  if (char* const body = BulkOfSize(bytes.size())) bytes.copy(body, bytes.size());
}

char* ReplyWriter::BulkOfSize(size_t size) {
  std::array<char, kLongestHeader> header;
  const size_t header_bytes = WriteHeader(header.data(), '$', size) - header.data();
  if (!HasRoomFor(header_bytes + size + 2)) return nullptr;
  char* const start = out_.Reserve(kLongestHeader + size + 2);
  std::memcpy(start, header.data(), header.size());
  out_.Commit(EndLine(start + header_bytes + size) - start);
  return start + header_bytes;
}

void ReplyWriter::TooLarge() {
  Error("ERR the reply would pass the limit of " + std::to_string(limit_ / kMiB) +
        " MiB: ask for less at a time");
}

void ReplyWriter::Text(std::string_view text) {
  if (!resp3()) return Bulk(text);
  constexpr std::string_view kFormat = "txt:";
  Header('=', kFormat.size() + text.size());
  Encoded(kFormat);
  Encoded(text);
  Encoded("\r\n");
}

void ReplyWriter::Field(std::string_view name, std::string_view value) {
  Bulk(name);
  Bulk(value);
}

void ReplyWriter::Field(std::string_view name, int64_t value) {
  Bulk(name);
  Integer(value);
}

void ReplyWriter::Bulks(Args words) {
  Array(words.size());
  for (const std::string_view word : words) Bulk(word);
}

void ReplyWriter::Header(char type, int64_t number) {
  char* const start = out_.Reserve(kLongestHeader);
  const size_t bytes = WriteHeader(start, type, number) - start;
  if (HasRoomFor(bytes)) out_.Commit(bytes);
}

void ReplyWriter::Line(char type, std::string_view text) {
  if (!HasRoomFor(1 + text.size() + 2)) return;
  char* const start = out_.Reserve(1 + text.size() + 2);
  *start = type;
  // A line break would end the reply, and what follows it would pass for the next.
  const auto breaks_line = [](char c) { return c == '\r' || c == '\n'; };
  out_.Commit(EndLine(std::ranges::replace_copy_if(text, start + 1, breaks_line, ' ').out) - start);
}

}  // namespace thermos::resp
