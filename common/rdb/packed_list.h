// The three forms in which Redis packs several elements into one string.
//
//   listpack   bytes:u32 count:u16            (encoding data length-backwards)...   0xFF
//   ziplist    bytes:u32 tail:u32 count:u16   (previous-length encoding data)...    0xFF
//   intset     width:u32 count:u32            integer...
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/rdb/input.h"

namespace thermos::rdb {

enum class Packing { kListpack, kZiplist, kIntset };

// Reads the elements of `bytes` in turn. `input` is where the bytes came from, and is made to fail
// if they are damaged.
class PackedList {
 public:
  PackedList(Input& input, Packing packing, std::string_view bytes);

  // Also true after a failure.
  bool done() const { return rest_.empty() || !input_.ok(); }
  // An integer is given in decimal. Valid until the next call.
  std::string_view Next();
  int64_t NextInteger();

 private:
  // Each sets `text_`, or `integer_` and `is_integer_`.
  void Advance();
  void ReadListpackElement();
  void ReadZiplistElement();
  void SetInteger(int64_t value);

  std::string_view Take(uint64_t bytes);
  uint64_t TakeUnsigned(size_t bytes);
  int64_t TakeSigned(size_t bytes);
  void Fail();

  Input& input_;
  const Packing packing_;
  std::string_view rest_;
  size_t width_ = 0;  // Of an intset's integers.
  std::string_view text_;
  int64_t integer_ = 0;
  bool is_integer_ = false;
  std::array<char, sizeof "-9223372036854775808"> digits_{};
};

// Redis has changed how it encodes the length that follows an element. That matters only for a
// string of exactly 16,378 or 2,097,146 bytes. No server reads both forms, and a file's version
// does not tell which it has.
enum class ListpackForm {
  kOld,  // As Redis has it up to 8.6.
  kNew,  // As Redis 8.8 and Valkey 9.1 have it.
};

class ListpackBuilder {
 public:
  explicit ListpackBuilder(ListpackForm form = ListpackForm::kOld) : form_(form) {}

  void Add(std::string_view text);
  void Add(int64_t integer);
  void Add(const ListpackBuilder& others);
  size_t bytes() const { return elements_.size(); }
  bool depends_on_form() const { return depends_on_form_; }

  std::string Build() const;

 private:
  void EndElement(size_t start);

  const ListpackForm form_;
  bool depends_on_form_ = false;
  std::string elements_;
  size_t count_ = 0;
};

}  // namespace thermos::rdb
