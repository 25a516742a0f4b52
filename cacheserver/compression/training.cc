#include "cacheserver/compression/training.h"

#define ZDICT_STATIC_LINKING_ONLY
#include <zdict.h>
#include <zstd.h>

#include "cacheserver/store/dictionary.h"

namespace thermos {
namespace {

// One value in so many is kept from the trainer, to try the result on.
constexpr size_t kValuesPerTrial = 4;

// One pass that picks segments of 200 bytes, by runs of 8 that it counts in 2^16 slots. The default
// trainer tries several sizes with far larger tables, and its dictionaries were no better.
constexpr ZDICT_fastCover_params_t kTrainerParameters{.k = 200, .d = 8, .f = 16};

// A dictionary can find no more than the values have in common.
bool ShrinksAsOneText(std::string_view text) {
  std::string frame(ZSTD_compressBound(text.size()), '\0');
  const size_t bytes = ZSTD_compress(frame.data(), frame.size(), text.data(), text.size(), 1);
  return static_cast<double>(bytes) <= kWorthwhileRatio * static_cast<double>(text.size());
}

// The trainer declines where there are few values or little room. Some of the text then serves.
std::string MakeDictionary(std::string_view text, const std::vector<size_t>& sizes, size_t bytes) {
  std::string dictionary(bytes, '\0');
  const size_t trained = ZDICT_trainFromBuffer_fastCover(
      dictionary.data(), bytes, &text.front(), sizes.data(), sizes.size(), kTrainerParameters);
  return ZDICT_isError(trained) != 0 ? std::string(text.substr(0, bytes))
                                     : dictionary.substr(0, trained);
}

double RatioOf(std::string_view bytes, const std::vector<std::string_view>& values) {
  Dictionary dictionary(bytes);
  std::string stored;
  double raw_bytes = 0;
  double stored_bytes = 0;
  for (const std::string_view value : values) {
    raw_bytes += value.size();
    stored_bytes += dictionary.Compress(value, stored) ? stored.size() : value.size();
  }
  return stored_bytes / raw_bytes;
}

}  // namespace

Training Train(const std::vector<std::string>& values, std::string_view present,
               size_t dictionary_bytes) {
  std::string text;
  std::vector<size_t> sizes;
  std::vector<std::string_view> trials;
  for (size_t i = 0; i < values.size(); ++i) {
    if (i % kValuesPerTrial == 1) {
      trials.emplace_back(values[i]);
    } else {
      text.append(values[i]);
      sizes.push_back(values[i].size());
    }
  }
  if (trials.empty()) return {};
  Training kept{.ratio = present.empty() ? 1 : RatioOf(present, trials)};
  if (!ShrinksAsOneText(text)) return kept;
  Training made{MakeDictionary(text, sizes, dictionary_bytes)};
  made.ratio = RatioOf(made.dictionary, trials);
  return made.ratio <= kWorthwhileRatio * kept.ratio ? made : kept;
}

}  // namespace thermos
