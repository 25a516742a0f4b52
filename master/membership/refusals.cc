#include "master/membership/refusals.h"

#include <chrono>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/map/map_check.h"
#include "common/map/map_codec.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

// This is longer than the gap between two heartbeats, at any failure time-out up to a minute and a
// half.
constexpr Duration kShownFor = std::chrono::seconds(10);

constexpr size_t kMaxRefusals = 100;

bool MayHaveData(const internal::Heartbeat& heartbeat) {
  return heartbeat.cluster_id() != 0 || heartbeat.disk().cluster_id() != 0;
}

}  // namespace

void Refusals::Note(const internal::Heartbeat& heartbeat, const absl::Status& answer,
                    Duration now) {
  refusals_.erase(ServerId{heartbeat.server().id()});
  if (!answer.ok() && MayHaveData(heartbeat)) List(heartbeat, std::string(answer.message()), now);
}

void Refusals::List(const internal::Heartbeat& heartbeat, const std::string& cause, Duration now) {
  std::erase_if(refusals_, [now](const auto& each) { return each.second.until <= now; });
  const ServerInfo server = FromProto(heartbeat.server());
  if (refusals_.size() == kMaxRefusals || !CheckServer(server).ok()) return;
  refusals_[server.id] = {absl::StrCat(server.name, " at ", server.address), cause, now + kShownFor,
                          MayHaveData(heartbeat)};
}

std::optional<std::string> Refusals::Describe(Duration now) const {
  std::vector<std::string> servers;
  std::string first_cause;
  bool may_have_data = false;
  for (const auto& [id, refusal] : refusals_) {
    if (refusal.until <= now) continue;
    if (servers.empty()) first_cause = refusal.cause;
    servers.push_back(refusal.server);
    may_have_data |= refusal.may_have_data;
  }
  if (servers.empty()) return std::nullopt;
  return absl::StrCat("the master refuses ", ListNames(servers),
                      may_have_data ? ", which may have data; " : "; ",
                      servers.size() == 1 ? "it" : "the first", " is told: ", first_cause);
}

}  // namespace thermos
