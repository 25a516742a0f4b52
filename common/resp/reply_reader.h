// Reads a server's replies: those of RESP2, and those of RESP3 that Thermos writes. A boolean is
// read as an integer, and a big number as a string.
#pragma once

#include <cstdint>
#include <string_view>

#include "common/resp/request_parser.h"

namespace thermos::resp {

// A reply without its elements.
struct ReplyToken {
  enum class Type { kStatus, kError, kInteger, kBulk, kDouble, kNull, kArray, kMap };

  Type type = Type::kNull;
  std::string_view text;  // Of a status, an error, a double or a bulk string.
  int64_t number = 0;     // An integer's value, or the length of an array, a set, a push or a map.
  std::string_view encoded;
};

// Finds where a reply ends, in bytes that may be anything.
class ReplyFramer {
 public:
  // After kIncomplete, the next call must pass the same bytes, and any that have followed.
  Parsed Frame(std::string_view input);

 private:
  size_t checked_ = 0;
  int64_t missing_ = 1;  // How many tokens the reply still lacks.
};

// Walks through replies that are known to be whole. Past their end it reads nulls.
class ReplyReader {
 public:
  explicit ReplyReader(std::string_view replies) : rest_(replies) {}

  bool done() const { return rest_.empty(); }
  std::string_view rest() const { return rest_; }

  ReplyToken Next();
  // The bytes of the next reply, with all its elements.
  std::string_view NextWhole();

 private:
  std::string_view rest_;
};

inline bool IsError(std::string_view reply) { return reply.starts_with('-'); }

}  // namespace thermos::resp
