#include "cacheserver/store/key_hasher.h"

// For a short key, a call into the shared library would cost as much as the hash.
#define XXH_INLINE_ALL
#include <xxhash.h>

namespace thermos {

KeyHasher::KeyHasher(uint64_t seed) {
  static_assert(sizeof secret_ >= XXH3_SECRET_SIZE_MIN);
  for (uint64_t i = 0; i < secret_.size(); ++i) secret_[i] = XXH64(&i, sizeof i, seed);
}

KeyHash KeyHasher::operator()(Key key) const {
  constexpr uint64_t kOddMixer = 0x9e3779b97f4a7c15;
  return KeyHash{
      XXH3_64bits_withSecret(key.name.data(), key.name.size(), secret_.data(), sizeof secret_) ^
      (Raw(key.space) * kOddMixer)};
}

}  // namespace thermos
