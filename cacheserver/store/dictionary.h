// Compresses one value at a time with zstd.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "cacheserver/store/object.h"

struct ZSTD_CDict_s;
struct ZSTD_DDict_s;

namespace thermos {

// Its tables are made when they are first needed: 30 KB to read, and 50 KB to compress. Not
// thread-safe.
class Dictionary {
 public:
  // `bytes` are a trained dictionary or any text like the values, and must outlive it.
  explicit Dictionary(std::string_view bytes);

  DictionaryId id() const { return id_; }
  std::string_view bytes() const { return bytes_; }

  // Makes `stored` the compressed value, in the form of object.h. False unless that saves an
  // eighth.
  bool Compress(std::string_view value, std::string& stored);
  // False unless `stored` gives exactly so many bytes.
  bool Decompress(std::string_view stored, std::span<char> value);

  void FreeCompressionTables() { compression_.reset(); }

 private:
  struct Free {
    void operator()(ZSTD_CDict_s* tables) const;
    void operator()(ZSTD_DDict_s* tables) const;
  };

  std::string_view bytes_;
  DictionaryId id_;
  std::unique_ptr<ZSTD_CDict_s, Free> compression_;
  std::unique_ptr<ZSTD_DDict_s, Free> decompression_;
};

}  // namespace thermos
