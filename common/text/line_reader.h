// Text files as people save them.
#pragma once

#include <iconv.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace thermos {

// Fills some of the buffer and says how much; 0 at the end.
using ByteSource = std::function<absl::StatusOr<size_t>(std::span<char>)>;

// The lines of a text file, in UTF-8. The file may be UTF-8, UTF-16 or UTF-32, with or without a
// byte-order mark, and its lines may end in LF, CRLF or CR. Holds about one line in memory.
class LineReader {
 public:
  LineReader(ByteSource source, size_t max_line_bytes);

  // The next line that is not blank, valid until the next call; or nothing, at the end.
  absl::StatusOr<std::optional<std::string_view>> Next();

  // The line that the last call gave or failed on, counted from 1.
  uint64_t line_number() const { return line_number_; }
  uint64_t bytes_read() const { return bytes_read_; }

 private:
  absl::StatusOr<std::optional<std::string_view>> NextLine();
  // Reads from the source once, and decodes what it can.
  absl::Status Refill();
  absl::Status DetectEncoding();
  void Decode();

  const ByteSource source_;
  const size_t max_line_bytes_;
  std::string encoding_;                               // Empty until it is known.
  std::unique_ptr<void, int (*)(iconv_t)> converter_;  // Null for UTF-8.
  std::string raw_;                                    // Read, and not decoded yet.
  std::string text_;                                   // Decoded.
  size_t line_start_ = 0;                              // In `text_`.
  bool after_carriage_return_ = false;
  bool undecodable_ = false;  // The bytes after `text_` cannot be decoded.
  bool ended_ = false;
  uint64_t line_number_ = 0;
  uint64_t bytes_read_ = 0;
};

// Decodes a small file that is in memory, as LineReader does. In the result each line ends in LF
// and keeps its number. An error names the line.
absl::StatusOr<std::string> DecodeText(std::string_view bytes);

}  // namespace thermos
