// A command as the slow log and MONITOR are told of it.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "common/kv/key.h"

namespace thermos {

// Views bytes that someone else owns. The words hold no token.
struct ShownCommand {
  std::span<const std::string_view> words;
  Space database{};
  std::string_view client_address;
  std::string_view client_name;
};

// The first `max_bytes` of the word, and how many bytes that leaves out, as Redis writes it.
inline std::string CutWord(std::string_view word, size_t max_bytes) {
  std::string cut(word.substr(0, max_bytes));
  if (word.size() <= max_bytes) return cut;
  return cut + "... (" + std::to_string(word.size() - max_bytes) + " more bytes)";
}

// Gives `visit` at most `max_words` words. If some are left out, the last says how many.
void VisitCutWords(const ShownCommand& command, size_t max_words, size_t max_bytes, auto visit) {
  const size_t count = command.words.size();
  const size_t shown = count > max_words ? max_words - 1 : count;
  for (const std::string_view word : command.words.first(shown)) visit(CutWord(word, max_bytes));
  if (shown < count) visit("... (" + std::to_string(count - shown) + " more arguments)");
}

}  // namespace thermos
