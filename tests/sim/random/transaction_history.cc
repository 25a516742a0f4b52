#include "tests/sim/random/transaction_history.h"

#include <glog/logging.h>

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "common/resp/reply_reader.h"
#include "tests/sim/random/redis_model.h"

namespace thermos {
namespace {

// False if it cannot have run on these keys.
bool Explains(const SeenTransaction& transaction, ModelKeys& keys) {
  for (const auto& [read, reply] : transaction.watched) {
    if (RunOnModel(read, keys) != reply) return false;
  }
  for (size_t i = 0; i < transaction.commands.size(); ++i) {
    const std::string reply = RunOnModel(transaction.commands[i], keys);
    if (transaction.replies && reply != transaction.replies->at(i)) return false;
  }
  return true;
}

// The keys, after all transactions that have returned and some that are under way.
struct Candidate {
  ModelKeys keys;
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
    const std::string text(token.text.substr(0, token.text.find(' ')));
    words.push_back(token.type == Type::kInteger ? absl::StrCat(token.number, " ") : text + " ");
  }
  if (sorts) std::ranges::sort(words);
  return absl::StrJoin(words, "");
}

std::string Describe(const SeenTransaction& transaction) {
  std::string text =
      absl::StrCat(transaction.called.count(), "..", transaction.returned.count(), " us:");
  for (const auto& [read, reply] : transaction.watched) {
    absl::StrAppend(&text, " watching ", absl::StrJoin(read, " "), " -> ", Shortened(reply), ";");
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
