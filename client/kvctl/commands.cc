#include "client/kvctl/commands.h"

#include <algorithm>
#include <string>
#include <vector>

#include "client/kvctl/bench/bench.h"
#include "client/kvctl/bench/load/workload.h"
#include "client/kvctl/cli/completion.h"
#include "client/kvctl/cluster/commands.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/keys/commands.h"
#include "client/kvctl/local/commands.h"
#include "client/kvctl/transfer/commands.h"
#include "common/base/limits.h"
#include "common/map/eviction.h"

namespace thermos::kvctl {
namespace {

// Far more than one machine has use for; they catch slips of the finger.
constexpr uint64_t kMaxLocalServers = 100;
constexpr uint64_t kMaxLocalMasters = 9;
constexpr uint64_t kMaxBenchClients = 1000;
constexpr uint64_t kMaxBenchBatches = 64;

Flag Switch(const char* name, const char* help) { return {.name = name, .help = help}; }

Flag Timeout(const char* default_value) {
  return {"timeout", Flag::kDuration, "TIME", default_value, "How long each request may take"};
}

absl::Status PrintCompletionScript(const ParsedCommand& command) {
  const std::optional<std::string_view> script = CompletionScript(command.arguments().front());
  return script ? Print(*script)
                : absl::InvalidArgumentError("`completion` takes bash, zsh or fish");
}

absl::Status ExportInFormat(const ParsedCommand& command) {
  return command.Text("format") == "rdb" ? ExportRdb(command) : Export(command);
}

// The settings that have a fixed set of values.
std::vector<std::string> SettingSuggestions() {
  std::vector<std::string> words = {"sync=async", "sync=semi",    "sync=full",
                                    "moves=auto", "moves=manual", "moves=paused"};
  for (const char* policy : kEvictionNames) words.push_back(std::string("eviction=") + policy);
  return words;
}

std::vector<Command> MakeCommands() {
  const Flag master = {"master", Flag::kText, "HOST:PORT", kDefaultMaster,
                       "The master, or several with commas; also read from THERMOS_MASTER"};
  const Flag mode = {"mode", Flag::kChoice, "router|proxy", "router",
                     "Send to each key's server, or through the master"};
  const Flag timeout = Timeout("5s");
  // Long enough to wait for a decode.
  const Flag bulk_timeout = Timeout("60s");
  const Flag json = Switch("json", "Print JSON");
  const Flag move_wait = {"wait_timeout", Flag::kDuration, "TIME", "1h",
                          "How long to wait; the roles go on moving after that"};
  const Flag prefix = {"prefix", Flag::kText, "TEXT", "", "Only the keys that start with this"};
  const auto database = [](const char* default_value, const char* help) {
    return Flag{"db", Flag::kNumber, "N", default_value, help, 0, kDatabases - 1};
  };
  const Flag db = database("0", "The database");
  const Flag dir = {"dir", Flag::kText, "DIR", "",
                    "Where state and logs are kept (default: ~/.local/state/thermos/local)"};

  // clang-format off
  return {
      {"get", "KEY", 1, 1, "Print a key's value, or the elements of its collection",
       {master, mode, timeout, db, json,
        Switch("allow_backup", "Let a backup answer, perhaps with an older value")},
       {"kvctl get greeting", "kvctl get logo > logo.png", "kvctl get user:7 --db=2 --json"}, Get},
      {"put", "KEY VALUE", 2, 2, "Write a key; the value - is standard input",
       {master, mode, timeout, db,
        {"ttl", Flag::kDuration, "TIME", "", "Expire after this long"},
        Switch("pin", "Pin the key too"),
        Switch("if_absent", "Only if the key does not exist"),
        Switch("if_present", "Only if the key exists"),
        {"if_equal", Flag::kText, "VALUE", "", "Only if the key holds this value"}},
       {"kvctl put greeting hello", "kvctl put lock me --if_absent --ttl=30s",
        "kvctl put logo - < logo.png"}, Put},
      {"del", "KEY", 1, 1, "Remove a key", {master, mode, timeout, db},
       {"kvctl del greeting"}, Del},
      {"pin", "KEY", 1, 1, "Keep a key replicated, and never evict it", {master, mode, timeout, db},
       {"kvctl pin greeting"}, Pin},
      {"unpin", "KEY", 1, 1, "Remove a key's pin", {master, mode, timeout, db},
       {"kvctl unpin greeting"}, Unpin},
      {"scan", "", 0, 0, "List keys, in no particular order",
       {master, mode, bulk_timeout, db, json, prefix,
        {"type", Flag::kChoice, "string|hash|list|set|zset|stream", "", "Only keys of this type"},
        {"limit", Flag::kNumber, "N", "", "Stop after this many", 1}},
       {"kvctl scan --prefix=user: --limit=20", "kvctl scan --db=2 --type=hash"}, Scan},
      {"import", "[FILE]", 0, 1, "Load an RDB or JSON Lines file (- is standard input), or copy a Redis",
       {master, mode, bulk_timeout,
        database("", "Write into this database (default: the one that each key comes from)"),
        Switch("no_check", "Write while reading, without checking the whole file first"),
        Switch("dry_run", "Only say what would be copied, what cannot be, and the memory needed"),
        Switch("skip_unsupported", "List what Thermos cannot hold and go on, in place of stopping"),
        {"from", Flag::kText, "URL", "",
         "Copy the keys of redis://[[USER:]PASSWORD@]HOST[:PORT][/DB], in place of a file"},
        Switch("follow", "Go on applying the source's writes, until Ctrl-C"),
        Switch("replace", "With --follow: remove the keys that the cluster's databases have"),
        Switch("finish", "In place of --follow: end one that was killed, and keep its copy"),
        {"from_ca_file", Flag::kText, "FILE", "",
         "For rediss://, the authorities to trust (default: the system's)"},
        {"from_cert_file", Flag::kText, "FILE", "", "For rediss://, a certificate to show"},
        {"from_key_file", Flag::kText, "FILE", "", "That certificate's private key"}},
       {"kvctl import users.jsonl", R"(echo '{"key": "a", "value": "1"}' | kvctl import -)",
        "kvctl import dump.rdb --dry_run", "kvctl import --from=redis://127.0.0.1:6379 --follow"},
       Import},
      {"export", "", 0, 0, "Print every key as JSON Lines, or as an RDB file",
       {master, mode, bulk_timeout, database("", "Only this database (default: all)"), prefix,
        {"format", Flag::kChoice, "jsonl|rdb", "jsonl", "With rdb: one instant, for Redis or Valkey"},
        Switch("new_listpacks", "With rdb: for the newest servers, if the export asks for it")},
       {"kvctl export > all.jsonl", "kvctl export --db=2 | kvctl import --db=3 -",
        "kvctl export --format=rdb > dump.rdb"}, ExportInFormat},
      {"snapshot", "FILE", 1, 1, "Save every key to a file, as of one instant",
       {master, bulk_timeout, Switch("overwrite", "Replace FILE if it is an earlier snapshot")},
       {"kvctl snapshot monday.snap", "kvctl snapshot latest.snap --overwrite"}, SaveSnapshot},
      {"restore", "FILE", 1, 1, "Load a snapshot (- is standard input), with expiries and pins",
       {master, mode, bulk_timeout,
        {"existing", Flag::kChoice, "refuse|keep|overwrite", "refuse",
         "Refuse a cluster that has keys, or keep or overwrite those that are in FILE too"},
        Switch("dry_run", "Only check the file, which needs no cluster")},
       {"kvctl restore monday.snap", "kvctl restore monday.snap --existing=overwrite",
        "kvctl restore monday.snap --dry_run"}, RestoreSnapshot},
      {"status", "", 0, 0, "Show the cluster's health and size",
       {master, timeout, json,
        {"wait", Flag::kChoice, "healthy|settled", "", "First wait until the cluster is this"},
        {"wait_timeout", Flag::kDuration, "TIME", "5m", "How long to wait for that"}},
       {"kvctl status", "kvctl status --wait=healthy --json"}, ShowStatus},
      {"top", "", 0, 0, "Watch each server's requests, latency and memory, and the hot keys",
       {master, Timeout("2s"), Switch("json", "Print the status as a line of JSON"),
        {"interval", Flag::kDuration, "TIME", "1s", "How long to wait between two views"},
        {"count", Flag::kNumber, "N", "",
         "Print this many views and end (default: live on a terminal, else 1)", 1}},
       {"kvctl top", "kvctl top --json --count=60 > minute.jsonl"}, ShowTop},
      {"locate", "KEY", 1, 1, "Show a key's slot and servers", {master, timeout, json},
       {"kvctl locate greeting"}, Locate},
      {"hotkeys", "", 0, 0, "Show the keys that are used most now",
       {master, timeout, json, {"limit", Flag::kNumber, "N", "20", "How many", 1, kMaxHotKeys}},
       {"kvctl hotkeys", "kvctl hotkeys --limit=100 --json"}, ShowHotKeys},
      {"slowlog", "", 0, 0, "Show the cluster's slow commands, the newest first",
       {master, mode, Timeout("15s"), json, {"limit", Flag::kNumber, "N", "20", "How many", 1, 1024},
        Switch("reset", "Forget them instead")},
       {"kvctl slowlog", "kvctl slowlog --limit=100 --json", "kvctl slowlog --reset"}, ShowSlowLog},
      {"usage", "", 0, 0, "Show what fills the memory, by prefix and type, and the largest keys",
       {master, mode, bulk_timeout, json, prefix,
        database("", "Only this database (default: all)"),
        {"delimiter", Flag::kText, "TEXT", ":", "What ends a prefix"},
        {"depth", Flag::kNumber, "N", "1", "How many parts a prefix has, after --prefix", 1, 16},
        {"limit", Flag::kNumber, "N", "10", "How many prefixes, and how many keys", 1, 10'000}},
       {"kvctl usage", "kvctl usage --prefix=user: --limit=50", "kvctl usage --depth=2 --json"},
       ShowUsage},
      {"config get", "[NAME]", 0, 1, "Show the cluster's settings, or one", {master, timeout, json},
       {"kvctl config get", "kvctl config get sync"}, ConfigGet},
      {"config set", "NAME=VALUE...", 1, Command::kAnyNumber, "Change settings, all or none",
       {master, timeout, json},
       {"kvctl config set sync full", "kvctl config set sync=async hot_fraction=0.2",
        "kvctl config set eviction=volatile-lfu"}, ConfigSet, SettingSuggestions()},
      {"drain", "NAME", 1, 1, "Move every role off a server, and return when it is safe to stop",
       {master, timeout, move_wait, Switch("force", "Even if that lowers the protection"),
        Switch("undo", "Let the server take its share again")},
       {"kvctl drain s6", "kvctl drain s6 --undo"}, DrainServer},
      {"forget", "NAME", 1, 1, "Take a server that is dead, or drained and stopped, off the list",
       {master, timeout}, {"kvctl forget s6"}, ForgetServer},
      {"move", "PARTITION [NAME]", 1, 2, "Make a server a partition's primary, and keep it so",
       {master, timeout, move_wait,
        {"replace_backup", Flag::kText, "NAME", "", "Make it a backup instead, in place of this one"},
        Switch("undo", "Leave the partition's primary and backups to the master again")},
       {"kvctl move 17 s3", "kvctl move 17 s6 --replace_backup=s2", "kvctl move 17 --undo"},
       MoveRole},
      {"accept-loss", "", 0, 0, "Give up what cannot be rebuilt, and serve again",
       {master, timeout, json, Switch("dry_run", "Only list what would be lost"),
        Switch("yes", "Do not ask for confirmation")},
       {"kvctl accept-loss --dry_run", "kvctl accept-loss --yes"}, AcceptLoss},
      {"local up", "", 0, 0, "Start a cluster on this machine",
       {dir,
        {"port", Flag::kNumber, "N", "7400",
         "The master's port; s1 gets N+10, s2 N+20 and so on; 0 picks free ports", 0, 65535},
        {"data_shards", Flag::kNumber, "K", "3", "The k of k+m coding", 1, kMaxDataShards},
        {"parity_shards", Flag::kNumber, "M", "2", "How many servers may fail", 0,
         kMaxParityShards},
        {"servers", Flag::kNumber, "N", "", "How many cacheservers (default: k+m)", 1,
         kMaxLocalServers},
        {"masters", Flag::kNumber, "N", "",
         "Start etcd and this many masters (default: one master, without etcd)", 1,
         kMaxLocalMasters},
        Switch("secure", "Use TLS and tokens, with secrets made for this cluster"),
        {"master_flags", Flag::kText, "FLAGS", "", "More flags for each master"},
        {"server_flags", Flag::kText, "FLAGS", "", "More flags for each cacheserver"},
        json},
       {"kvctl local up", "kvctl local up --dir=/tmp/second --port=0 --servers=8",
        "kvctl local up --masters=3",
        "kvctl local up --master_flags='--sync=full --hot_fraction=0.2'"}, LocalUp},
      {"local stop", "", 0, 0, "Stop that cluster and keep its data for the next `local up`", {dir},
       {"kvctl local stop"}, LocalStop},
      {"local down", "", 0, 0, "Stop that cluster and discard its data", {dir},
       {"kvctl local down"}, LocalDown},
      {"local kill", "NAME...", 1, Command::kAnyNumber, "End some of its processes with SIGKILL",
       {dir}, {"kvctl local kill s2 s4", "kvctl local kill master"}, LocalKill},
      {"local start", "NAME...", 1, Command::kAnyNumber, "Start them again", {dir},
       {"kvctl local start s2 s4"}, LocalStart},
      {"bench", "", 0, 0, "Measure speed, on keys that start with bench:",
       {master, mode, bulk_timeout, json,
        {"workload", Flag::kChoice, "a|b|c|writes", "a",
         "YCSB's mix with 50%, 5% or no writes, or only writes"},
        {"distribution", Flag::kChoice, "zipf|uniform", "zipf", "How keys are picked"},
        {"keys", Flag::kNumber, "N", "100000", "How many keys", 1, Workload::kMaxKeys},
        {"value_size", Flag::kSize, "SIZE", "32", "The size of each value", 0, kMaxValueBytes},
        Switch("vary_size", "Write values of half to one and a half times that size"),
        {"values", Flag::kText, "FILE", "", "Use the lines of this file as values, not random bytes"},
        {"clients", Flag::kNumber, "N", "4", "How many connections", 1, kMaxBenchClients},
        {"batches", Flag::kNumber, "N", "1",
         "Over gRPC: how many batches each connection has under way", 1, kMaxBenchBatches},
        {"pipeline", Flag::kNumber, "N", "64", "How many operations each sends at a time", 1,
         kMaxBatchOperations},
        {"rate", Flag::kNumber, "N", "",
         "Operations a second, with latency from when each was due (default: flat out)", 1},
        {"resp", Flag::kText, "HOST:PORT", "",
         "Speak RESP to this server, or to the Redis Cluster that it belongs to"},
        {"wait_replicas", Flag::kNumber, "N", "",
         "With --resp: end each batch that writes with WAIT N", 1, INT32_MAX},
        Switch("allow_backup", "Let backups answer reads"),
        Switch("no_slot_cache", "Send each batch to any server, and follow MOVED"),
        Switch("unary", "Make one gRPC call for each operation, in place of the Pipeline stream"),
        {"duration", Flag::kDuration, "TIME", "10s", "How long to measure"},
        Switch("no_load", "Do not write the keys first: an earlier run has")},
       {"kvctl bench", "kvctl bench --workload=b --value_size=1kb --pipeline=10 --json",
        "kvctl bench --resp=127.0.0.1:7411 --clients=60 --pipeline=1 --rate=20000"}, Bench},
      {"completion", "bash|zsh|fish", 1, 1, "Print the script that completes kvctl in a shell", {},
       {"source <(kvctl completion bash)", "source <(kvctl completion zsh)",
        "kvctl completion fish | source"}, PrintCompletionScript},
  };
  // clang-format on
}

// Gives each command that calls a master the flags that connect.cc reads.
std::vector<Command> WithCredentials(std::vector<Command> commands) {
  const Flag credentials[] = {
      {"token_file", Flag::kText, "FILE", "",
       "A file with the token; also THERMOS_TOKEN_FILE, or the token itself in THERMOS_TOKEN"},
      {"tls_ca_file", Flag::kText, "FILE", "",
       "Use TLS, and trust the authorities in this file; also THERMOS_TLS_CA_FILE"},
      {"tls_server_name", Flag::kText, "NAME", "",
       "Expect this name in certificates, not each host; also THERMOS_TLS_SERVER_NAME"}};
  for (Command& command : commands) {
    if (std::ranges::count(command.flags, "master", &Flag::name) == 0) continue;
    command.flags.insert(command.flags.end(), std::begin(credentials), std::end(credentials));
  }
  return commands;
}

}  // namespace

std::span<const Command> Commands() {
  static const std::vector<Command> commands = WithCredentials(MakeCommands());
  return commands;
}

}  // namespace thermos::kvctl
