#include "master/repair/mover.h"

#include <algorithm>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "master/membership/membership.h"
#include "master/placement/roles.h"
#include "master/repair/memory_survey.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

// A plan is renewed after this time even if the map is unchanged, since the servers' memory
// changes. That keeps status less than a second old.
constexpr Duration kPlanLifetime = std::chrono::milliseconds(500);

// This spans several plans, since a server may be short of memory for only a moment.
constexpr Duration kStrandedAfter = 4 * kPlanLifetime;

bool LowersProtection(const Group& group, const Move& move) {
  return move.backup == ServerId::kNone &&
         (move.heir == ServerId::kNone || HoldsRole(group, move.heir));
}

// The servers that give or take a role.
std::vector<ServerId> InvolvedServers(const Group& group, const Move& move) {
  std::vector<ServerId> involved = Receivers(move);
  if (move.backup == ServerId::kNone && move.heir != ServerId::kNone) {
    involved.push_back(group.primaries[Raw(move.member)].server);
  } else if (move.heir == ServerId::kNone) {
    involved.push_back(group.backups[Raw(move.row)].server);
  }
  return involved;
}

// A server holds both sides of a move until its end. The replacement in a full cache would have to
// evict for several at once, and it starts to at about nine tenths of its limit.
bool FitsWithoutEviction(const internal::Usage& usage, uint64_t bytes) {
  return usage.max_memory_bytes() == 0 ||
         usage.rss_bytes() + bytes <= usage.max_memory_bytes() / 10 * 9;
}

}  // namespace

void Mover::Observe(const ClusterMap& stored) {
  if (planned_version_ == stored.version && liveness_.now() - planned_at_ < kPlanLifetime) return;
  memory_ = SurveyMemory(stored, liveness_, history_);
  plan_ = PlanMoves(stored, memory_);
  planned_version_ = stored.version;
  planned_at_ = liveness_.now();
  left_servers_out_ = std::ranges::any_of(history_.failed_receivers(), [&](const auto& entry) {
    return liveness_.IsAlive(entry.first);
  });
  std::erase_if(stranded_since_, [&](const auto& entry) {
    return left_servers_out_ || !plan_.stranded.contains(entry.first);
  });
  for (const ServerId server : plan_.stranded) stranded_since_.try_emplace(server, planned_at_);
}

bool Mover::IsStranded(ServerId server) const {
  const auto since = stranded_since_.find(server);
  return since != stranded_since_.end() && planned_at_ - since->second >= kStrandedAfter;
}

// Whether no role is changing, and every holder has reported under the group's present form. A new
// primary has then almost certainly taken over.
bool Mover::IsAtRest(const ClusterMap& map, GroupId id) const {
  const Group& group = map.group(id);
  return !group.move && !group.stopped && !IsDecoding(group) &&
         std::ranges::none_of(group.backups, IsFilling) &&
         std::ranges::all_of(Holders(group), [&](ServerId holder) {
           return liveness_.IsSteady(holder) &&
                  liveness_.Find(holder)->map_version >= history_[id].changed_in;
         });
}

void Mover::StartMoves(ClusterMap& next, const ClusterMap& stored) const {
  if (plan_.moves.empty() || next.servers != stored.servers) return;
  absl::flat_hash_map<ServerId, uint32_t> under_way;
  for (const Group& group : next.groups) {
    if (!group.move) continue;
    for (const ServerId server : InvolvedServers(group, *group.move)) ++under_way[server];
  }
  const std::vector<ServerId> staying = StayingServers(next, liveness_);
  const auto free = [&](ServerId server) {
    return under_way[server] < kMaxMovesPerServer && liveness_.IsSteady(server);
  };
  for (const auto& [id, move, independent] : plan_.moves) {
    Group& group = next.groups[Raw(id)];
    if (!independent || group != stored.group(id) || CanBeRefilled(group, staying)) continue;
    const std::vector<ServerId> involved = InvolvedServers(group, move);
    if (!std::ranges::all_of(involved, free) || !IsAtRest(next, id)) continue;
    const uint64_t bytes = memory_.BytesOfRole(next.data_shards(), Raw(id), next.data_shards());
    const auto has_room = [&](ServerId receiver) {
      const uint32_t others = under_way[receiver];
      return others == 0 ||
             FitsWithoutEviction(liveness_.Find(receiver)->usage, (others + 1) * bytes);
    };
    if (!std::ranges::all_of(Receivers(move), has_room)) continue;
    // While a server is left out only for now, a drain waits for it and does not lower the
    // protection (R13). The last of `involved` is the server that gives the role up.
    if (left_servers_out_ && LowersProtection(group, move) &&
        !liveness_.Find(involved.back())->info.leaving) {
      continue;
    }
    if (Receivers(move).empty()) {
      group.backups[Raw(move.row)] = {};
      continue;
    }
    group.move = move;
    group.move->fill = FillId{next.version};
    for (const ServerId server : involved) ++under_way[server];
  }
}

void Mover::Report(const ClusterMap& stored, v1::ClusterStatus& status) const {
  v1::ClusterStatus::Progress& moving = *status.mutable_moving();
  size_t roles = plan_.moves.size();
  for (GroupId id{0}; Raw(id) < stored.groups.size(); id = Next(id)) {
    const std::optional<Move>& move = stored.group(id).move;
    if (!move) continue;
    // One that began after the plan was made is still in it.
    if (Raw(move->fill) <= planned_version_) ++roles;
    for (const internal::FillReport* fill : liveness_.FillsOfMove(stored, id)) {
      if (fill == nullptr) continue;
      moving.set_total_bytes(moving.total_bytes() + fill->total_bytes());
      moving.set_done_bytes(moving.done_bytes() + fill->copied_bytes());
    }
  }
  moving.set_roles(roles);
  if (roles > 0 || left_servers_out_ || planned_version_ != stored.version) {
    status.set_settled(false);
  }
  // A server may have reported room since the plan was made, as a new one always does.
  if (status.settled())
    status.set_settled(PlanMoves(stored, SurveyMemory(stored, liveness_, history_)).moves.empty());

  if (stored.settings.moves == MoveMode::kPaused) {
    status.add_problems("moves are paused: resume them with `kvctl config set moves=auto`");
  }
  if (left_servers_out_) return;
  const auto add = [&](const char* what, const std::set<std::string>& names, const char* advice) {
    if (names.empty()) return;
    status.add_problems(absl::StrCat(what, ListNames({names.begin(), names.end()}), ": ", advice));
  };
  add("no server can take the remaining roles of ", plan_.undrainable,
      "add a server or memory, or use `kvctl drain` with --force or --undo");
  add("a role that was placed by hand cannot move to ", plan_.unplaceable,
      "add memory to its group's servers, or use `kvctl move` with --undo");
}

}  // namespace thermos
