#include <algorithm>
#include <cmath>
#include <thread>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"
#include "client/kvctl/cluster/commands.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/cluster/status_view.h"
#include "client/kvctl/terminal/screen.h"
#include "common/base/saturating.h"

namespace thermos::kvctl {
namespace {

using v1::ClusterStatus;
using Frame = std::vector<TonedLine>;
using Cells = std::vector<std::string>;

// `kvctl hotkeys` has the rest.
constexpr size_t kMostKeysShown = 10;
// The size to use when the output is not a screen.
constexpr Screen::Size kUnbounded{SIZE_MAX, SIZE_MAX};

std::string PerSecond(double rate) { return HumanCount(std::llround(rate)); }

std::string Percent(double part, double whole) {
  return whole > 0 ? absl::StrFormat("%.0f%%", 100 * part / whole) : "-";
}

std::string Latency(uint32_t us) {
  if (us == 0) return "-";
  if (us < 1000) return absl::StrCat(us, "us");
  return us < 1'000'000 ? absl::StrFormat("%.1fms", us / 1e3) : absl::StrFormat("%.1fs", us / 1e6);
}

Cells CellsOf(const ClusterStatus::Server& server) {
  if (!server.alive()) return {Label(server), DownLabel(server)};
  const ClusterStatus::Load& load = server.load();
  return {Label(server),
          PerSecond(load.reads_per_second()),
          PerSecond(load.writes_per_second()),
          Percent(load.hits_per_second(), load.hits_per_second() + load.misses_per_second()),
          Latency(load.p99_latency_us()),
          PerSecond(load.errors_per_second()),
          HumanBytes(server.lag_bytes()),
          HumanCount(server.keys()),
          Percent(server.rss_bytes(), server.max_memory_bytes())};
}

// Its latency is the worst server's.
ClusterStatus::Server TotalOf(const ClusterStatus& status) {
  ClusterStatus::Server total;
  total.set_name("total");
  total.set_alive(true);
  total.set_keys(status.keys());
  ClusterStatus::Load& sum = *total.mutable_load();
  for (const ClusterStatus::Server& server : status.servers()) {
    const ClusterStatus::Load& load = server.load();
    sum.set_reads_per_second(sum.reads_per_second() + load.reads_per_second());
    sum.set_writes_per_second(sum.writes_per_second() + load.writes_per_second());
    sum.set_hits_per_second(sum.hits_per_second() + load.hits_per_second());
    sum.set_misses_per_second(sum.misses_per_second() + load.misses_per_second());
    sum.set_errors_per_second(sum.errors_per_second() + load.errors_per_second());
    sum.set_p99_latency_us(std::max(sum.p99_latency_us(), load.p99_latency_us()));
    total.set_lag_bytes(total.lag_bytes() + server.lag_bytes());
    total.set_rss_bytes(total.rss_bytes() + server.rss_bytes());
    total.set_max_memory_bytes(total.max_memory_bytes() + server.max_memory_bytes());
  }
  return total;
}

// What puts a server first when not all fit: being dead, failing, being busy.
auto Urgency(const ClusterStatus::Server& server) {
  const ClusterStatus::Load& load = server.load();
  return std::tuple(!server.alive() && !server.stopped(), load.errors_per_second(),
                    load.reads_per_second() + load.writes_per_second());
}

void AddServerRows(const ClusterStatus& status, size_t free_rows, Frame& frame) {
  constexpr size_t kOtherRows = 3;  // A gap, the heading and the total.
  std::vector<ClusterStatus::Server> servers(status.servers().begin(), status.servers().end());
  if (servers.size() + kOtherRows > free_rows) {
    std::ranges::stable_sort(servers, std::greater(), Urgency);
    servers.resize(SaturatingSub(free_rows, kOtherRows + 1));
  }
  const size_t hidden = status.servers_size() - servers.size();
  std::vector<Cells> rows = {
      {"NAME", "READS/S", "WRITES/S", "HITS", "P99", "ERRORS/S", "LAG", "KEYS", "MEMORY"}};
  std::vector<Tone> tones = {Tone::kHeading};
  servers.push_back(TotalOf(status));
  for (const ClusterStatus::Server& server : servers) {
    const auto [dead, errors, operations] = Urgency(server);
    rows.push_back(CellsOf(server));
    tones.push_back(dead ? Tone::kBad : errors > 0 ? Tone::kWarning : Tone::kPlain);
  }
  frame.emplace_back();
  const Cells lines = absl::StrSplit(Table(rows, 1), '\n');
  for (size_t row = 0; row < rows.size(); ++row) frame.push_back({lines[row], tones[row]});
  if (hidden > 0) frame.push_back({absl::StrCat("No room for ", Counted(hidden, "server"), ".")});
}

// The key comes last, so that a long or wide one upsets no column.
void AddKeyRows(const v1::HotKeys& hot, size_t free_rows, Frame& frame) {
  constexpr size_t kOtherRows = 2;  // A gap and the heading.
  if (hot.keys().empty() || free_rows <= kOtherRows) return;
  const size_t count =
      std::min({kMostKeysShown, static_cast<size_t>(hot.keys_size()), free_rows - kOtherRows});
  std::vector<Cells> rows = {{"SERVER", "READS/S", "WRITES/S", "DB"}};
  Cells keys = {"HOT KEY"};
  for (size_t i = 0; i < count; ++i) {
    const v1::HotKeys::Key& key = hot.keys(i);
    rows.push_back({Escaped(key.server()), PerSecond(key.reads_per_second()),
                    PerSecond(key.writes_per_second()), std::to_string(key.database())});
    keys.push_back(Escaped(key.key()) + (key.truncated() ? "..." : ""));
  }
  frame.emplace_back();
  const Cells lines = absl::StrSplit(Table(rows, 1), '\n');
  for (size_t row = 0; row < rows.size(); ++row) {
    frame.push_back({lines[row] + "  " + keys[row], row == 0 ? Tone::kHeading : Tone::kPlain});
  }
}

absl::StatusOr<Frame> FetchFrame(AdminClient& admin, Screen::Size size) {
  const absl::StatusOr<ClusterStatus> status = admin.GetStatus();
  if (!status.ok()) return status.status();
  const absl::StatusOr<v1::HotKeys> hot = admin.GetHotKeys();
  if (!hot.ok()) return hot.status();
  Frame frame = Wrapped(Summary(*status), size.columns);
  if (frame.size() > size.rows / 2) frame = Wrapped(ShortSummary(*status), size.columns);
  const auto free_rows = [&] { return SaturatingSub(size.rows, frame.size()); };
  AddServerRows(*status, free_rows(), frame);
  AddKeyRows(*hot, free_rows(), frame);
  return frame;
}

absl::Status PrintOnce(AdminClient& admin, bool json) {
  if (json) {
    const absl::StatusOr<ClusterStatus> status = admin.GetStatus();
    return status.ok() ? PrintJson(StatusJson(*status), kJsonOnOneLine) : status.status();
  }
  const absl::StatusOr<Frame> frame = FetchFrame(admin, kUnbounded);
  if (!frame.ok()) return frame.status();
  std::string text;
  for (const TonedLine& line : *frame) absl::StrAppend(&text, line.text, "\n");
  return Print(text);
}

absl::Status PrintViews(const ParsedCommand& command) {
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  absl::Status status = PrintOnce(**admin, command.Has("json"));
  for (uint64_t printed = 1; status.ok() && printed < command.Number("count"); ++printed) {
    std::this_thread::sleep_for(command.Time("interval"));
    if (!command.Has("json")) status = Print("\n");
    status.Update(PrintOnce(**admin, command.Has("json")));
  }
  return status;
}

// A failure at first is most likely a wrong address. Later it is what the user watches for.
absl::Status ShowLive(const ParsedCommand& command) {
  Screen screen;
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  bool is_first = true;
  do {
    Screen::Size size = Screen::size();
    --size.rows;  // For the last line.
    absl::StatusOr<Frame> frame = FetchFrame(**admin, size);
    if (!frame.ok()) {
      if (is_first) return frame.status();
      frame = Wrapped({{"no answer", Tone::kBad}, {Escaped(std::string(frame.status().message()))}},
                      size.columns);
    }
    is_first = false;
    frame->resize(size.rows);
    frame->push_back({"q quits"});
    screen.Draw(*frame);
  } while (screen.Wait(command.Time("interval")));
  return absl::OkStatus();
}

}  // namespace

absl::Status ShowTop(const ParsedCommand& command) {
  const bool live = Screen::IsAvailable() && !command.Has("json") && !command.Has("count");
  return live ? ShowLive(command) : PrintViews(command);
}

}  // namespace thermos::kvctl
