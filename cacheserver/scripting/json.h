// JSON as Redis's cjson reads and writes it. Strings are any bytes, and need not be UTF-8.
#pragma once

#include "cacheserver/scripting/lua_api.h"

namespace thermos::scripting {

// A switch is 0 for off and 1 for on.
struct JsonSettings {
  static constexpr int kAsNull = 2;  // A third choice for encode_invalid_numbers.

  // An array is too sparse if it is longer than `sparse_safe_length`, and than `sparse_ratio` times
  // its count of values. It is then refused, or written as an object.
  int sparse_as_object = 0;
  int sparse_ratio = 2;
  int sparse_safe_length = 10;
  // kMaxNesting holds as well.
  int encode_max_depth = kMaxNesting;
  int decode_max_depth = kMaxNesting;
  int number_precision = 14;
  int keep_buffer = 1;  // Has no effect.
  int encode_invalid_numbers = 0;
  int decode_invalid_numbers = 1;
};

// Each converts the one value on the stack, and pushes the result or raises cjson's error.
void EncodeJson(lua_State* lua, const JsonSettings& settings);
void DecodeJson(lua_State* lua, const JsonSettings& settings);

}  // namespace thermos::scripting
