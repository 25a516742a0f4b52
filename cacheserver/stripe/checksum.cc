#include "cacheserver/stripe/checksum.h"

#include <glog/logging.h>
#include <isa-l/crc.h>

#include <array>
#include <limits>

namespace thermos {
namespace {

// Polynomials modulo that of CRC32C, with the coefficient of x^0 in the highest bit.
constexpr uint32_t kCastagnoli = 0x82F63B78;
constexpr uint32_t kPolynomialOne = 1U << 31;

constexpr uint32_t MultiplyPolynomials(uint32_t one, uint32_t other) {
  uint32_t product = 0;
  for (int bit = 31; bit >= 0; --bit) {
    product ^= other & (0 - (one >> bit & 1));
    other = other >> 1 ^ (kCastagnoli & (0 - (other & 1)));
  }
  return product;
}

using Powers = std::array<uint32_t, 1024>;

constexpr Powers PowersOf(uint32_t base) {
  Powers powers{kPolynomialOne};
  for (size_t i = 1; i < powers.size(); ++i) powers[i] = MultiplyPolynomials(powers[i - 1], base);
  return powers;
}

// To append n zero bytes multiplies the remainder by x^8n.
constexpr Powers kFewZeros = PowersOf(kPolynomialOne >> 8);
constexpr Powers kManyZeros = PowersOf(MultiplyPolynomials(kFewZeros.back(), kFewZeros[1]));

uint32_t Remainder(std::string_view bytes, uint32_t start) {
  CHECK_LE(bytes.size(), size_t{std::numeric_limits<int>::max()});
  // ISA-L declares even what it only reads as mutable.
  return crc32_iscsi(reinterpret_cast<uint8_t*>(const_cast<char*>(bytes.data())),
                     static_cast<int>(bytes.size()), start);
}

}  // namespace

uint32_t Checksum(std::string_view bytes) { return ~Remainder(bytes, 0xFFFFFFFF); }

uint32_t ChecksumChange(std::string_view difference, size_t bytes_after) {
  const uint32_t shift = MultiplyPolynomials(kManyZeros.at(bytes_after / kFewZeros.size()),
                                             kFewZeros[bytes_after % kFewZeros.size()]);
  return MultiplyPolynomials(Remainder(difference, 0), shift);
}

}  // namespace thermos
