#include "master/placement/planner.h"

#include <algorithm>
#include <functional>
#include <iterator>
#include <map>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "master/placement/placement_draft.h"
#include "master/placement/roles.h"

namespace thermos {
namespace {

using Load = PlacementDraft::Load;
using Role = PlacementDraft::Role;

constexpr uint32_t kNobody = PlacementDraft::kNobody;

// A role moves only between servers whose excess differs by more than one role. The 0.01 is a
// margin for rounding, and for how the first map breaks ties.
constexpr double kWorthMoving = 1.01;

// Whether the role can move to the location and leave its group as well spread.
bool MayEnter(const PlacementDraft& draft, Role role, DomainIds location) {
  return draft.SpreadWithout(role).AllowsMove(draft.LocationOf(draft.Holder(role)), location);
}

// The servers to which the failure domains allow a giver's roles to go. A server in a small domain
// has many roles and can give none to most servers, so trying each pair would take seconds in a
// large cluster.
class ReachableServers {
 public:
  ReachableServers(const PlacementDraft& draft, uint32_t giver, Load load)
      : draft_(draft), giver_(giver), load_(load) {}

  bool Includes(uint32_t taker) {
    const DomainIds location = draft_.LocationOf(taker);
    return (IsOpen(location.BestInZone()) && IsOpen(location)) ||
           (load_ == PlacementDraft::kPrimaries && CouldSwapWith(taker));
  }

  // Answers are remembered until this is called, although the draft changes.
  void Refresh() {
    open_.clear();
    backups_.clear();
  }

 private:
  bool IsOpen(DomainIds location) {
    const auto [open, is_new] = open_.try_emplace(std::pair(location.zone, location.machine));
    if (is_new) {
      open->second = std::ranges::any_of(draft_.GroupsOf(giver_, load_), [&](uint32_t group) {
        return MayEnter(draft_, {group, draft_.PlaceOf(group, giver_)}, location);
      });
    }
    return open->second;
  }

  bool CouldSwapWith(uint32_t taker) {
    if (backups_.empty()) {
      for (const uint32_t group : draft_.GroupsOf(giver_, load_)) {
        const auto backups = draft_.HoldersOf(group).subspan(draft_.map().data_shards());
        backups_.insert(backups.begin(), backups.end());
      }
    }
    return backups_.contains(taker);
  }

  const PlacementDraft& draft_;
  const uint32_t giver_;
  const Load load_;
  absl::flat_hash_map<std::pair<uint32_t, uint32_t>, bool> open_;  // By zone and machine.
  absl::flat_hash_set<uint32_t> backups_;
};

class Planner {
 public:
  Planner(const ClusterMap& map, const MemoryFigures& memory)
      : map_(map), members_(map.data_shards()), draft_(map, memory) {
    std::vector<DomainIds> staying;
    staying.reserve(draft_.staying().size());
    for (const uint32_t server : draft_.staying()) staying.push_back(draft_.LocationOf(server));
    for (const DomainKind kind : kDomainKinds) {
      if (CountSafeRoles(kind, staying, map.parity_shards()) >= width())
        survivable_.push_back(kind);
    }
  }

  Plan Run() && {
    const MoveMode mode = map_.settings.moves;
    EmptyLeavingServers();
    if (mode != MoveMode::kPaused) {
      EmptyDrainedServers();
      CarryOutPlacements();
    }
    if (mode == MoveMode::kAuto && !IsRepairing()) {
      for (uint32_t group = 0; group < map_.groups.size(); ++group) Spread(group);
      Balance(PlacementDraft::kPrimaries);
      Balance(PlacementDraft::kBackups);
    }
    plan_.moves = draft_.moves();
    return std::move(plan_);
  }

 private:
  bool full() const { return draft_.moves().size() >= Plan::kMaxMoves; }
  uint32_t width() const { return members_ + map_.parity_shards(); }

  // Whether any group decodes or fills. Balancing waits for that, since the loads are still
  // changing.
  bool IsRepairing() const {
    return std::ranges::any_of(map_.groups, [&](const Group& group) {
      return !group.stopped && (IsDecoding(group) || std::ranges::any_of(group.backups, IsFilling));
    });
  }

  bool IsWhole(uint32_t group) const { return draft_.PlaceOf(group, kNobody) == kNobody; }
  bool IsPlaced(uint32_t group, uint32_t server) const { return placed_.contains({group, server}); }

  // Chooses a server outside the group: one in the least crowded location, and among those the
  // furthest below its share. The location must be less crowded than `limit`, and have fewer than m
  // of the group's other roles in each of its `guarded` domains. Whole zones and machines are ruled
  // out first, since most searches fail.
  uint32_t BestOutsider(Role role, Crowding limit, std::span<const DomainKind> guarded = {}) const {
    const GroupSpread others = draft_.SpreadWithout(role);
    const auto acceptable = [&](DomainIds location) {
      return others.CrowdingAt(location) < limit &&
             std::ranges::all_of(
                 guarded,
                 [&](DomainKind kind) {
                   return others.RolesAt(kind, location) < map_.parity_shards();
                 });
    };
    uint32_t best = kNobody;
    std::pair<Crowding, double> best_rank;
    for (const auto& [number, zone] : draft_.zones()) {
      if (!acceptable(DomainIds{.zone = number}.BestInZone())) continue;
      for (const auto& [location, servers] : zone) {
        if (!acceptable(location)) continue;
        const Crowding crowding = others.CrowdingAt(location);
        for (const uint32_t server : servers) {
          const std::pair rank(crowding, draft_.Excess(server, draft_.LoadAt(role.place)));
          if ((best == kNobody || rank < best_rank) && draft_.CanTake(server, role) &&
              draft_.PlaceOf(role.group, server) == kNobody && !IsPlaced(role.group, server)) {
            best = server;
            best_rank = rank;
          }
        }
      }
    }
    return best;
  }

  // The place of the backup that can take a primary role and is furthest below its share.
  uint32_t BestHeir(Role primary) const {
    const auto excess = [&](uint32_t place) {
      return draft_.Excess(draft_.Holder({primary.group, place}), PlacementDraft::kPrimaries);
    };
    uint32_t best = kNobody;
    for (uint32_t place = members_; place < width(); ++place) {
      if (!draft_.CanTake(draft_.Holder({primary.group, place}), primary)) continue;
      if (best == kNobody || excess(place) < excess(best)) best = place;
    }
    return best;
  }

  // The kinds of domain whose loss the group survives now, and could survive with only the servers
  // that stay.
  std::vector<DomainKind> LossesToSurvive(uint32_t group) const {
    std::vector<DomainKind> kinds = survivable_;
    for (Role role{group, 0}; role.place < width(); ++role.place) {
      const uint32_t holder = draft_.Holder(role);
      if (holder == kNobody) continue;
      const GroupSpread others = draft_.SpreadWithout(role);
      std::erase_if(kinds, [&](DomainKind kind) {
        return others.RolesAt(kind, draft_.LocationOf(holder)) >= map_.parity_shards();
      });
    }
    return kinds;
  }

  // Returns whether every role has somewhere to go.
  bool Empty(uint32_t server, Load load, bool at_any_cost) {
    if (!map_.servers[server].alive) return true;
    bool emptied = true;
    for (const uint32_t group : std::vector(draft_.GroupsOf(server, load))) {
      if (full()) break;
      const Role role{group, draft_.PlaceOf(group, server)};
      const uint32_t outsider = at_any_cost
                                    ? BestOutsider(role, kAnyCrowding)
                                    : BestOutsider(role, kAnyCrowding, LossesToSurvive(group));
      if (outsider != kNobody) {
        draft_.Pass(role, outsider);
      } else if (at_any_cost && load == PlacementDraft::kBackups) {
        draft_.Vacate(role);
      } else if (const uint32_t heir = at_any_cost ? BestHeir(role) : kNobody; heir != kNobody) {
        draft_.HandOver(role, heir);
      } else {
        emptied = false;
      }
    }
    return emptied;
  }

  // Moves only the primaries of leaving servers. Their backup roles are given up, which is quicker.
  void EmptyLeavingServers() {
    const auto moving = [](const Group& group) { return group.move.has_value(); };
    for (uint32_t server = 0; server < map_.servers.size(); ++server) {
      if (!map_.servers[server].leaving) continue;
      const size_t planned = draft_.moves().size();
      if (!Empty(server, PlacementDraft::kPrimaries, /*at_any_cost=*/true) &&
          draft_.moves().size() == planned && std::ranges::none_of(map_.groups, moving)) {
        plan_.stranded.insert(map_.servers[server].id);
      }
    }
  }

  void EmptyDrainedServers() {
    for (uint32_t server = 0; server < map_.servers.size(); ++server) {
      const Drain* drain = FindDrain(map_, map_.servers[server].name);
      if (drain == nullptr) continue;
      for (const Load load : {PlacementDraft::kPrimaries, PlacementDraft::kBackups}) {
        if (!Empty(server, load, drain->forced)) plan_.undrainable.insert(drain->server);
      }
    }
  }

  void CarryOutPlacements() {
    absl::flat_hash_map<std::string_view, uint32_t> staying;
    for (const uint32_t server : draft_.staying()) staying[map_.servers[server].name] = server;
    for (const Placement& placement : map_.placements) {
      const auto server = staying.find(placement.server);
      if (server == staying.end()) continue;
      const Role role{Raw(placement.group), placement.place};
      placed_.emplace(role.group, server->second);
      // A vacant role is filled first.
      if (full() || draft_.Holder(role) == kNobody) continue;
      if (!Place(role, server->second)) plan_.unplaceable.insert(placement.server);
    }
  }

  bool Place(Role role, uint32_t server) {
    uint32_t place = draft_.PlaceOf(role.group, server);
    const bool is_backup = place != kNobody && place >= members_;
    if (place == role.place || (is_backup && role.place >= members_)) return true;
    if (!draft_.CanTake(server, role)) return false;
    if (place == kNobody) {
      draft_.Pass(role, server);
      return true;
    }
    if (!is_backup && role.place < members_) {
      // No server may be primary twice in a group, so this one first swaps into a backup role. It
      // starts only if both swaps are possible, since another placement might send it back from
      // half way.
      const Role own{role.group, place};
      place = BestHeir(own);
      const Role stop{role.group, place};
      if (place == kNobody || !draft_.CanTakeBoth(server, stop, role) ||
          !draft_.CanTake(draft_.Holder(role), stop) || !TrySwap(own, place)) {
        return false;
      }
    }
    const auto [primary, backup] = std::minmax(role.place, place);
    return TrySwap({role.group, primary}, backup);
  }

  bool CanSwap(Role primary, uint32_t place) const {
    const Role backup{primary.group, place};
    return draft_.CanTake(draft_.Holder(backup), primary) &&
           draft_.CanTake(draft_.Holder(primary), backup);
  }

  bool TrySwap(Role primary, uint32_t place) {
    if (!CanSwap(primary, place)) return false;
    draft_.Swap(primary, place);
    return true;
  }

  // Moves roles from the domains that have most of the group to those that have least.
  void Spread(uint32_t group) {
    while (IsWhole(group) && !full() && RelieveOneRole(group)) {
    }
  }

  // Passes on the most crowded role that has somewhere better to go, and returns whether one had.
  // That need not be the most crowded of all, whose zone may have no other machine.
  bool RelieveOneRole(uint32_t group) {
    using Rank = std::pair<Crowding, double>;
    std::vector<std::pair<Rank, Role>> crowded;
    for (Role role{group, 0}; role.place < width(); ++role.place) {
      const uint32_t holder = draft_.Holder(role);
      const Crowding crowding = draft_.SpreadWithout(role).CrowdingAt(draft_.LocationOf(holder));
      if (crowding.roles_in_zone + crowding.roles_on_machine == 0 || IsPlaced(group, holder)) {
        continue;
      }
      crowded.emplace_back(Rank(crowding, draft_.Excess(holder, draft_.LoadAt(role.place))), role);
    }
    std::ranges::stable_sort(crowded, std::greater(), &std::pair<Rank, Role>::first);
    for (const auto& [rank, role] : crowded) {
      const uint32_t outsider = BestOutsider(role, rank.first);
      if (outsider == kNobody) continue;
      draft_.Pass(role, outsider);
      return true;
    }
    return false;
  }

  // Each role goes from the server that is furthest over its share to the one furthest under it, so
  // none moves twice.
  void Balance(Load load) {
    const auto ranked = [&](uint32_t server) {
      return std::pair(draft_.Excess(server, load), server);
    };
    std::set<std::pair<double, uint32_t>> takers;
    for (const uint32_t server : draft_.staying()) takers.insert(ranked(server));
    auto givers = takers;
    // These are kept across the loop, or a server with n roles to give would cost n * n. If a stale
    // one misses a move, the next plan finds it.
    std::map<uint32_t, ReachableServers> reaches;
    while (!givers.empty() && !full()) {
      const auto giver = givers.extract(std::prev(givers.end())).value();
      auto [entry, fresh] = reaches.try_emplace(giver.second, draft_, giver.second, load);
      ReachableServers& reach = entry->second;
      for (auto taker : takers) {
        if (giver.first - taker.first < kWorthMoving) break;
        if (!reach.Includes(taker.second)) continue;
        if (!Shift(load, giver.second, taker.second)) {
          if (!std::exchange(fresh, true)) reach.Refresh();
          continue;
        }
        for (const auto& changed : {giver, taker}) {
          for (auto* order : {&givers, &takers}) {
            order->erase(changed);
            order->insert(ranked(changed.second));
          }
        }
        break;
      }
    }
  }

  // Moves one role from `giver` to `taker`, if any can go.
  bool Shift(Load load, uint32_t giver, uint32_t taker) {
    // A swap copies twice as much as a plain move. It is preferred only if a backup role has to go
    // the other way anyway.
    const bool wants_swap = load == PlacementDraft::kPrimaries &&
                            draft_.Excess(taker, PlacementDraft::kBackups) >
                                draft_.Excess(giver, PlacementDraft::kBackups) + kWorthMoving;
    std::optional<Role> best;
    std::pair<bool, bool> best_drawbacks;
    for (const uint32_t group : draft_.GroupsOf(giver, load)) {
      const Role role{group, draft_.PlaceOf(group, giver)};
      const uint32_t place = draft_.PlaceOf(group, taker);
      const std::pair drawbacks((place != kNobody) != wants_swap, draft_.IsChanging(group));
      if ((best && drawbacks >= best_drawbacks) || !CanShift(role, taker, place)) continue;
      best = role;
      best_drawbacks = drawbacks;
      if (!drawbacks.first && !drawbacks.second) break;
    }
    if (!best) return false;
    const uint32_t place = draft_.PlaceOf(best->group, taker);
    place == kNobody ? draft_.Pass(*best, taker) : draft_.Swap(*best, place);
    return true;
  }

  bool CanShift(Role role, uint32_t taker, uint32_t its_place) const {
    const uint32_t giver = draft_.Holder(role);
    const bool possible =
        its_place != kNobody
            ? role.place < members_ && its_place >= members_ && CanSwap(role, its_place)
            : MayEnter(draft_, role, draft_.LocationOf(taker)) && draft_.CanTake(taker, role);
    return possible && IsWhole(role.group) && !IsPlaced(role.group, giver) &&
           !IsPlaced(role.group, taker);
  }

  const ClusterMap& map_;
  const uint32_t members_;
  PlacementDraft draft_;
  std::vector<DomainKind> survivable_;  // The staying servers allow a group to survive their loss.
  absl::flat_hash_set<std::pair<uint32_t, uint32_t>> placed_;  // Groups and servers.
  Plan plan_;
};

}  // namespace

Plan PlanMoves(const ClusterMap& map, const MemoryFigures& memory) {
  return Planner(map, memory).Run();
}

}  // namespace thermos
