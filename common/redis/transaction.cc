#include "common/redis/transaction.h"

#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {

bool Transaction::Queue(const Invocation& invocation, size_t max_bytes) {
  if (has_failed_) return true;
  size_t bytes = held_bytes();
  for (const std::string_view word : invocation.args) bytes += word.size();
  word_count_ += invocation.args.size();
  if (bytes > max_bytes || word_count_ > kMaxArguments) return false;
  ReplyWriter(requests_, Protocol::kResp2).Bulks(invocation.args);
  commands_.push_back(invocation);
  footprint_.Add(invocation);
  if (invocation.command->name == "select" && ParseDatabase(invocation.args[1]))
    selected_ = ParseDatabase(invocation.args[1]);
  return true;
}

void Transaction::MarkFailed() {
  *this = Transaction();
  has_failed_ = true;
}

size_t Transaction::held_bytes() const {
  return requests_.size() + commands_.size() * sizeof(Invocation) +
         (watch == nullptr ? 0 : watch->bytes);
}

void Transaction::Seal() {
  words_.reserve(word_count_);
  std::span<char> rest(requests_.data(), requests_.size());
  RequestParser parser;
  for (Invocation& invocation : commands_) {
    const size_t first = words_.size();
    rest = rest.subspan(parser.Parse(rest, words_).bytes);
    invocation.args = Args(words_).subspan(first);
    if (invocation.command->uses_data()) keyed_.push_back(invocation);
  }
}

}  // namespace thermos::redis
