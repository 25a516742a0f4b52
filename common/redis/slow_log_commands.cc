#include "common/redis/slow_log_commands.h"

#include <algorithm>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

constexpr int64_t kDefaultEntries = 10;
// A reply of so many entries has at most 8 MB.
constexpr int64_t kMaxMergedEntries = 1024;
// The one kind of event that LATENCY knows.
constexpr std::string_view kLatencyEvent = "command";

SlowLog& SlowLogOf(const ClusterCall& call) { return call.session.port().diagnostics->slow_log; }

void WriteEntry(const SlowCommand& entry, bool with_server, ReplyWriter& out) {
  out.Array(with_server ? 7 : 6);
  out.Integer(entry.id);
  out.Integer(entry.at / 1000);
  out.Integer(entry.took.count());
  out.Array(entry.words.size());
  for (const std::string& word : entry.words) out.Bulk(word);
  out.Field(entry.client_address, entry.client_name);
  if (with_server) out.Bulk(entry.server);
}

SlowCommand ReadEntry(ReplyReader& reader) {
  reader.Next();
  SlowCommand entry;
  entry.id = reader.Next().number;
  entry.at = 1000 * reader.Next().number;
  entry.took = Duration(reader.Next().number);
  entry.words.resize(reader.Next().number);
  for (std::string& word : entry.words) word = reader.Next().text;
  entry.client_address = reader.Next().text;
  entry.client_name = reader.Next().text;
  entry.server = reader.Next().text;
  return entry;
}

std::vector<std::string> RequestForEntries(size_t count) {
  return {"SLOWLOG", "GET", std::to_string(count), "WITHSERVER"};
}

// Two servers may have given the same id within a millisecond, and the older place gives way.
std::vector<SlowCommand> MergeEntries(std::vector<SlowCommand> entries, Replies replies,
                                      size_t count) {
  for (const std::string& reply : replies) {
    ReplyReader reader(reply);
    for (int64_t left = reader.Next().number; left > 0; --left)
      entries.push_back(ReadEntry(reader));
    std::ranges::stable_sort(entries, std::greater(), &SlowCommand::id);
    entries.resize(std::min(entries.size(), count));
  }
  for (size_t i = 1; i < entries.size(); ++i) {
    entries[i].id = std::min(entries[i].id, entries[i - 1].id - 1);
  }
  return entries;
}

void SlowLogGet(const ClusterCall& call) {
  const Args args = call.invocation.args;
  const bool with_server = args.size() == 4;
  if (args.size() > 4 || (with_server && !IsWord(args[3], "withserver"))) {
    return call.Fail("ERR unknown subcommand or wrong number of arguments for '" + Echo(args[1]) +
                     "'. Try SLOWLOG HELP.");
  }
  const int64_t asked = args.size() > 2 ? ParseDecimal(args[2]).value_or(-2) : kDefaultEntries;
  if (asked < -1) return call.Fail("ERR count should be greater than or equal to -1");
  const size_t count = asked == -1 ? kMaxMergedEntries : std::min(asked, kMaxMergedEntries);
  call.Ask(RequestForEntries(count), [call, count, with_server](Replies replies) {
    const std::vector<SlowCommand> entries =
        MergeEntries(SlowLogOf(call).Newest(call.covers_self() ? count : 0), replies, count);
    call.Reply([&](ReplyWriter& out) {
      out.Array(entries.size());
      for (const SlowCommand& entry : entries) WriteEntry(entry, with_server, out);
    });
  });
}

void WriteLatest(const SlowLog::Spikes& spikes, ReplyWriter& out) {
  out.Array(spikes.empty() ? 0 : 1);
  if (spikes.empty()) return;
  out.Array(4);
  out.Bulk(kLatencyEvent);
  out.Integer(spikes.rbegin()->first);
  out.Integer(spikes.rbegin()->second);
  out.Integer(std::ranges::max_element(spikes, {}, &SlowLog::Spikes::value_type::second)->second);
}

void WriteHistory(const SlowLog::Spikes& spikes, ReplyWriter& out) {
  out.Array(spikes.size());
  for (const auto& [second, millis] : spikes) {
    out.Array(2);
    out.Integer(second);
    out.Integer(millis);
  }
}

void WriteAdvice(const SlowLog::Spikes& spikes, ReplyWriter& out) {
  out.Text(spikes.empty() ? "No command has passed slowlog_threshold.\n"
                          : absl::StrCat("Seconds in which a command passed slowlog_threshold: ",
                                         spikes.size(),
                                         ". SLOWLOG GET and `kvctl slowlog` show the commands.\n"));
}

void ShowSpikes(const ClusterCall& call, void (*write)(const SlowLog::Spikes&, ReplyWriter&)) {
  call.Ask({"LATENCY", "HISTORY", std::string(kLatencyEvent)}, [call, write](Replies replies) {
    SlowLog::Spikes spikes = SlowLogOf(call).spikes();
    for (const std::string& reply : replies) {
      ReplyReader reader(reply);
      for (int64_t left = reader.Next().number; left > 0; --left) {
        reader.Next();
        const int64_t second = reader.Next().number;
        SlowLog::AddSpike(second, reader.Next().number, spikes);
      }
    }
    call.Reply([&](ReplyWriter& out) { write(spikes, out); });
  });
}

}  // namespace

void RunSlowLogCommand(const ClusterCall& call) {
  const std::string_view name = call.invocation.command->last_word();
  if (name == "get") return SlowLogGet(call);
  if (name == "reset") {
    SlowLogOf(call).Clear();
    return call.Ask({"SLOWLOG", "RESET"}, [call](Replies /*replies*/) { call.done("+OK\r\n"); });
  }
  call.Ask({"SLOWLOG", "LEN"}, [call](Replies replies) {
    const int64_t own = call.covers_self() ? std::ssize(SlowLogOf(call)) : 0;
    call.Reply([&](ReplyWriter& out) { out.Integer(own + SumOf(replies)); });
  });
}

void RunLatencyCommand(const ClusterCall& call) {
  const std::string_view name = call.invocation.command->last_word();
  const Args events = call.invocation.args.subspan(2);
  if (!events.empty() && std::ranges::count(events, kLatencyEvent) == 0) {
    return call.done(name == "reset" ? ":0\r\n" : "*0\r\n");
  }
  if (name != "reset") {
    return ShowSpikes(call, name == "latest"    ? WriteLatest
                            : name == "history" ? WriteHistory
                                                : WriteAdvice);
  }
  call.Ask({"LATENCY", "RESET"}, [call, had_own = SlowLogOf(call).ClearSpikes()](Replies replies) {
    call.done(had_own || SumOf(replies) > 0 ? ":1\r\n" : ":0\r\n");
  });
}

void GatherSlowLog(ServerLinks& links, std::vector<SlowCommand> own, size_t count,
                   std::function<void(absl::StatusOr<std::vector<SlowCommand>>)> done) {
  links.AskAll(
      RequestForEntries(count), ServerLinks::kPatience,
      [own = std::move(own), count, done = std::move(done)](Replies replies) {
        if (const std::string* const error = FirstError(replies)) {
          return done(absl::UnavailableError(std::string(ReplyReader(*error).Next().text)));
        }
        done(MergeEntries(own, replies, count));
      });
}

}  // namespace thermos::redis
