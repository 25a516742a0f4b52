#include "cacheserver/store/dictionary.h"

#include <glog/logging.h>
#include <xxhash.h>
#define ZSTD_STATIC_LINKING_ONLY
#include <zstd.h>

#include <array>
#include <utility>

#include "common/base/fixed.h"
#include "common/base/prefetch.h"

namespace thermos {
namespace {

// zstd's default. Level 1 is hardly faster on values of this size.
constexpr int kZstdLevel = 3;
// Each of zstd's two tables gets a slot for each byte of a default dictionary. Its own choice is
// three times as large, and misses the processor's caches more without compressing any better.
constexpr unsigned kTableSlotsLog = 12;
constexpr uint32_t kZstdMagic = ZSTD_MAGICNUMBER;
// The magic number, a header without options, and a last block of no bytes.
constexpr std::array<uint8_t, 9> kEmptyFrame = {0x28, 0xB5, 0x2F, 0xFD, 0, 0, 1, 0, 0};

// What zstd needs for one call at a time.
struct ZstdWorkspace {
  ZstdWorkspace() {
    CHECK(compressor != nullptr && decompressor != nullptr);
    // The value's own header has both.
    ZSTD_CCtx_setParameter(compressor.get(), ZSTD_c_contentSizeFlag, 0);
    ZSTD_CCtx_setParameter(compressor.get(), ZSTD_c_dictIDFlag, 0);
  }

  std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> compressor{ZSTD_createCCtx(), ZSTD_freeCCtx};
  std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> decompressor{ZSTD_createDCtx(), ZSTD_freeDCtx};
  std::string frame;
  const ZSTD_DDict* last_tables = nullptr;
};

ZstdWorkspace& WorkspaceOfThread() {
  thread_local ZstdWorkspace workspace;
  return workspace;
}

ZSTD_CDict* NewCompressionTables(std::string_view dictionary) {
  ZSTD_compressionParameters parameters =
      ZSTD_getCParams(kZstdLevel, /*estimatedSrcSize=*/0, dictionary.size());
  parameters.hashLog = parameters.chainLog = kTableSlotsLog;
  return ZSTD_createCDict_advanced(dictionary.data(), dictionary.size(), ZSTD_dlm_byCopy,
                                   ZSTD_dct_auto, parameters, ZSTD_defaultCMem);
}

}  // namespace

void Dictionary::Free::operator()(ZSTD_CDict* tables) const { ZSTD_freeCDict(tables); }
void Dictionary::Free::operator()(ZSTD_DDict* tables) const { ZSTD_freeDDict(tables); }

Dictionary::Dictionary(std::string_view bytes)
    : bytes_(bytes), id_(static_cast<DictionaryId>(XXH3_64bits(bytes.data(), bytes.size()))) {}

bool Dictionary::Compress(std::string_view value, std::string& stored) {
  if (!compression_) compression_.reset(NewCompressionTables(bytes_));
  if (!compression_) return false;
  auto& [compressor, decompressor, frame, last_tables] = WorkspaceOfThread();
  frame.resize(ZSTD_compressBound(value.size()));
  ZSTD_CCtx_reset(compressor.get(), ZSTD_reset_session_only);
  ZSTD_CCtx_refCDict(compressor.get(), compression_.get());
  const size_t bytes =
      ZSTD_compress2(compressor.get(), frame.data(), frame.size(), value.data(), value.size());
  if (ZSTD_isError(bytes) != 0) return false;
  stored.clear();
  AppendFixed(stored, id_);
  AppendVarint(stored, value.size());
  stored.append(frame, sizeof kZstdMagic, bytes - sizeof kZstdMagic);
  return 8 * stored.size() <= 7 * value.size();
}

bool Dictionary::Decompress(std::string_view stored, std::span<char> value) {
  if (!decompression_) decompression_.reset(ZSTD_createDDict(bytes_.data(), bytes_.size()));
  if (!decompression_) return false;
  auto& [compressor, decompressor, frame, last_tables] = WorkspaceOfThread();
  // Each lookup in the tables waits for the last, and a server has too many for its caches.
  if (std::exchange(last_tables, decompression_.get()) != decompression_.get()) {
    Prefetch(last_tables, ZSTD_sizeof_DDict(last_tables) - bytes_.size());
    // On a change of dictionary zstd does that again, and takes a slower path. An empty frame
    // makes the change for less, which saves an eighth of the time for a value of 800 bytes.
    ZSTD_decompress_usingDDict(decompressor.get(), nullptr, 0, kEmptyFrame.data(),
                               kEmptyFrame.size(), last_tables);
  }
  frame.clear();
  AppendFixed(frame, kZstdMagic);
  frame.append(stored.substr(sizeof id_ + VarintBytes(value.size())));
  return ZSTD_decompress_usingDDict(decompressor.get(), value.data(), value.size(), frame.data(),
                                    frame.size(), decompression_.get()) == value.size();
}

}  // namespace thermos
