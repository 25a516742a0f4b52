// Cuts a client's bytes into requests, in either form:
//
//   *2 CRLF $3 CRLF GET CRLF $1 CRLF k CRLF     an array of bulk strings
//   GET "k" [CR] LF                             inline, as people type it
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace thermos::resp {

// A request's words. The first names the command.
using Args = std::span<const std::string_view>;

enum class ParseStatus { kComplete, kIncomplete, kMalformed };

struct Parsed {
  ParseStatus status = ParseStatus::kIncomplete;
  size_t bytes = 0;  // The length of what is complete.
};

// Allocates nothing for a length that is only declared, and takes time in proportion to the input
// however that arrives.
class RequestParser {
 public:
  // Reads the request at the start of `input`. If it is complete, appends its words to `words`, as
  // views of `input`; there may be none. An inline request is unquoted in place. After kIncomplete,
  // the next call must pass the same bytes, and any that have followed.
  Parsed Parse(std::span<char> input, std::vector<std::string_view>& words);

  // The reply to a request that was malformed.
  const std::string& error() const { return error_; }

 private:
  Parsed ParseArray(std::string_view input, std::vector<std::string_view>& words);
  Parsed ParseBulks(std::string_view input, std::vector<std::string_view>* words);
  Parsed ParseInline(std::span<char> input, std::vector<std::string_view>& words);
  Parsed Malformed(std::string_view why);

  // How far an incomplete request has been checked, and how many bulk strings lie beyond that.
  size_t checked_ = 0;
  size_t missing_ = 0;
  std::string error_;
};

}  // namespace thermos::resp
