#include "tests/sim/random/transaction_history.h"

#include <glog/logging.h>

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "common/resp/reply_reader.h"

namespace thermos {
namespace {

// No value is empty.
using Database = std::map<std::string, std::string>;

std::string ValueIn(const Database& keys, const std::string& key) {
  const auto found = keys.find(key);
  return found == keys.end() ? "" : found->second;
}

std::string RunWrite(std::span<const std::string> words, Database& keys) {
  const std::string& name = words[0];
  const std::span<const std::string> args = words.subspan(1);
  if (name == "APPEND") return absl::StrCat((keys[args[0]] += args[1]).size(), " ");
  if (name == "DEL") {
    size_t count = 0;
    for (const std::string& key : args) count += keys.erase(key);
    return absl::StrCat(count, " ");
  }
  if (name == "RENAME" || name == "COPY") {
    const bool renames = name == "RENAME";
    if (!keys.contains(args[0])) return renames ? "ERR no such key " : "0 ";
    keys[args[1]] = keys.at(args[0]);
    if (renames) keys.erase(args[0]);
    return renames ? "OK " : "1 ";
  }
  if (name == "FLUSHALL") {
    keys.clear();
    return "OK ";
  }
  CHECK(name == "SET" || name == "MSET" || name == "MSETNX") << name;
  for (size_t i = 0; name == "MSETNX" && i < args.size(); i += 2) {
    if (keys.contains(args[i])) return "0 ";
  }
  for (size_t i = 0; i < args.size(); i += 2) keys[args[i]] = args[i + 1];
  return name == "MSETNX" ? "1 " : "OK ";
}

std::string RunCommand(std::span<const std::string> words, Database& keys) {
  const std::string& name = words[0];
  const std::span<const std::string> args = words.subspan(1);
  std::string reply;
  if (name == "GET" || name == "MGET") {
    for (const std::string& key : args) absl::StrAppend(&reply, ValueIn(keys, key), " ");
  } else if (name == "KEYS") {
    for (const auto& [key, value] : keys) absl::StrAppend(&reply, key, " ");
  } else if (name == "STRLEN") {
    absl::StrAppend(&reply, ValueIn(keys, args[0]).size(), " ");
  } else if (name == "EXISTS") {
    const auto exists = [&keys](const std::string& key) { return keys.contains(key); };
    absl::StrAppend(&reply, std::ranges::count_if(args, exists), " ");
  } else {
    return RunWrite(words, keys);
  }
  return reply;
}

// False if it cannot have run on these keys.
bool Explains(const SeenTransaction& transaction, Database& keys) {
  for (const auto& [key, value] : transaction.watched) {
    if (ValueIn(keys, key) != value) return false;
  }
  for (size_t i = 0; i < transaction.commands.size(); ++i) {
    const std::string reply = RunCommand(transaction.commands[i], keys);
    if (transaction.replies && reply != transaction.replies->at(i)) return false;
  }
  return true;
}

// The keys, after all transactions that have returned and some that are under way.
struct Candidate {
  Database keys;
  std::set<const SeenTransaction*> early;

  bool operator<(const Candidate& other) const {
    return std::tie(early, keys) < std::tie(other.early, other.keys);
  }
};

// Every way in which `returning` has taken effect by now, after any of the others that are open.
std::set<Candidate> AfterReturn(std::set<Candidate> seen, const SeenTransaction* returning,
                                const std::vector<const SeenTransaction*>& open, bool evicts) {
  std::vector<const Candidate*> to_visit;
  to_visit.reserve(seen.size());
  for (const Candidate& candidate : seen) to_visit.push_back(&candidate);
  const auto reach = [&](Candidate candidate) {
    const auto [added, is_new] = seen.insert(std::move(candidate));
    if (is_new) to_visit.push_back(&*added);
  };
  std::set<Candidate> after;
  while (!to_visit.empty()) {
    const Candidate& from = *to_visit.back();
    to_visit.pop_back();
    if (from.early.contains(returning)) {
      Candidate done = from;
      done.early.erase(returning);
      after.insert(std::move(done));
      continue;
    }
    for (const SeenTransaction* const next : open) {
      if (from.early.contains(next)) continue;
      Candidate to = from;
      to.early.insert(next);
      if (Explains(*next, to.keys)) reach(std::move(to));
    }
    for (auto each = from.keys.begin(); evicts && each != from.keys.end(); ++each) {
      Candidate to = from;
      to.keys.erase(each->first);
      reach(std::move(to));
    }
  }
  return after;
}

std::string Shortened(const std::string& text) {
  constexpr size_t kEndBytes = 30;
  if (text.size() <= 3 * kEndBytes) return text;
  return absl::StrCat(text.substr(0, kEndBytes), "[", text.size(), "]",
                      text.substr(text.size() - kEndBytes));
}

}  // namespace

std::string TextOfReply(std::string_view reply, bool sorts) {
  using Type = resp::ReplyToken::Type;
  std::vector<std::string> words;
  for (resp::ReplyReader reader(reply); !reader.done();) {
    const resp::ReplyToken token = reader.Next();
    if (token.type == Type::kArray) continue;
    words.push_back(token.type == Type::kInteger ? absl::StrCat(token.number, " ")
                                                 : std::string(token.text) + " ");
  }
  if (sorts) std::ranges::sort(words);
  return absl::StrJoin(words, "");
}

std::string Describe(const SeenTransaction& transaction) {
  std::string text =
      absl::StrCat(transaction.called.count(), "..", transaction.returned.count(), " us:");
  for (const auto& [key, value] : transaction.watched) {
    absl::StrAppend(&text, " watching ", key, "=", Shortened(value), ";");
  }
  for (size_t i = 0; i < transaction.commands.size(); ++i) {
    for (const std::string& word : transaction.commands[i]) {
      absl::StrAppend(&text, " ", Shortened(word));
    }
    absl::StrAppend(&text, " -> ",
                    transaction.replies ? Shortened(transaction.replies->at(i)) : "unknown", ";");
  }
  return text;
}

const SeenTransaction* FindViolation(std::span<const SeenTransaction> history, bool evicts) {
  std::vector<std::tuple<Duration, bool, const SeenTransaction*>> events;
  for (const SeenTransaction& each : history) {
    events.emplace_back(each.called, /*returns=*/false, &each);
    if (each.replies) events.emplace_back(each.returned, /*returns=*/true, &each);
  }
  std::ranges::sort(events);
  std::set<Candidate> candidates = {Candidate()};
  std::vector<const SeenTransaction*> open;
  for (const auto& [time, returns, transaction] : events) {
    if (!returns) {
      open.push_back(transaction);
      continue;
    }
    candidates = AfterReturn(std::move(candidates), transaction, open, evicts);
    if (candidates.empty()) return transaction;
    std::erase(open, transaction);
  }
  return nullptr;
}

}  // namespace thermos
