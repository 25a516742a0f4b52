// Builds a string for a script, and counts its memory and the work of copying.
#pragma once

#include <algorithm>
#include <string_view>

#include "cacheserver/scripting/budget.h"
#include "common/base/byte_buffer.h"

namespace thermos::scripting {

// Appending may collect garbage, and raises an error if the script must stop.
class TextBuilder {
 public:
  explicit TextBuilder(lua_State* lua) : lua_(lua), budget_(Budget::Of(lua)) {}
  TextBuilder(const TextBuilder&) = delete;
  TextBuilder& operator=(const TextBuilder&) = delete;
  ~TextBuilder() { budget_.ReturnBytes(taken_bytes_); }

  size_t size() const { return bytes_.size(); }
  std::string_view view() const { return bytes_.view(); }

  // Makes room for `count` more bytes, so that appending them moves nothing.
  void Reserve(size_t count) {
    const size_t spare = taken_bytes_ - size();
    if (count <= spare) return;
    const size_t more = std::max(count - spare, kLeastGrowthBytes);
    budget_.TakeBytes(more);
    taken_bytes_ += more;
    bytes_.Reserve(spare + more);
  }

  void Append(std::string_view text) {
    Reserve(text.size());
    do {
      const std::string_view piece = text.substr(0, kPieceBytes);
      bytes_.Append(piece);
      budget_.WorkOnBytes(piece.size());
      text.remove_prefix(piece.size());
    } while (!text.empty());
  }
  void Append(char byte) {
    Reserve(1);
    *bytes_.Reserve(1) = byte;
    bytes_.Commit(1);
    budget_.Work(1);
  }

  // Pushes the string. Returns 1, which is a library function's count of results.
  int Push() {
    PushText(lua_, view());
    return 1;
  }

 private:
  static constexpr size_t kLeastGrowthBytes = 256;
  static constexpr size_t kPieceBytes = size_t{256} << 10;

  lua_State* lua_;
  Budget& budget_;
  ByteBuffer bytes_;
  size_t taken_bytes_ = 0;
};

}  // namespace thermos::scripting
