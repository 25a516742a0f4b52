#include "common/map/slot.h"

#include <array>

namespace thermos {
namespace {

constexpr uint16_t kPolynomial = 0x1021;
constexpr size_t kStride = 8;

// kTables[n][b] is the CRC of byte b followed by n zero bytes, so that the lookups for eight bytes
// do not wait for one another.
constexpr auto kTables = [] {
  std::array<std::array<uint16_t, 256>, kStride> tables{};
  for (uint32_t byte = 0; byte < 256; ++byte) {
    uint32_t crc = byte << 8;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit) crc = (crc << 1) ^ ((crc & 0x8000) != 0 ? kPolynomial : 0);
      table[byte] = static_cast<uint16_t>(crc);
    }
  }
  return tables;
}();

uint16_t Crc16(std::string_view text) {
  const auto byte = [&text](size_t i) { return static_cast<uint8_t>(text[i]); };
  uint16_t crc = 0;
  for (; text.size() >= kStride; text.remove_prefix(kStride)) {
    crc = kTables[7][byte(0) ^ (crc >> 8)] ^ kTables[6][byte(1) ^ (crc & 0xFF)] ^
          kTables[5][byte(2)] ^ kTables[4][byte(3)] ^ kTables[3][byte(4)] ^ kTables[2][byte(5)] ^
          kTables[1][byte(6)] ^ kTables[0][byte(7)];
  }
  for (size_t i = 0; i < text.size(); ++i) crc = (crc << 8) ^ kTables[0][byte(i) ^ (crc >> 8)];
  return crc;
}

std::string_view HashedPart(std::string_view key) {
  const size_t open = key.find('{');
  if (open == std::string_view::npos) return key;
  const size_t close = key.find('}', open);
  if (close == std::string_view::npos || close == open + 1) return key;
  return key.substr(open + 1, close - open - 1);
}

}  // namespace

Slot SlotOf(std::string_view key) { return static_cast<Slot>(Crc16(HashedPart(key)) % kSlotCount); }

}  // namespace thermos
