#include "master/placement/planner.h"

#include <algorithm>
#include <iterator>
#include <optional>
#include <string_view>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "master/placement/board.h"
#include "master/placement/roles.h"

namespace thermos {
namespace {

using Load = Board::Load;
using Role = Board::Role;

constexpr uint32_t kNobody = Board::kNobody;

// A role moves only between servers whose excess differs by more than it. The rest is a margin for
// rounding, and for how the first map breaks ties.
constexpr double kWorthMoving = 1.01;

// Whether the role can move to the zone and leave its group as well spread.
bool MayEnter(const Board& board, Role role, uint32_t zone) {
  return board.ZoneUse(role, zone) <= board.ZoneUse(role, board.ZoneOf(board.Holder(role)));
}

// Whom a server's roles could go to, as far as zones tell. One in a small zone has many roles and
// can give none to most servers, so trying each pair would take seconds in a large cluster.
class Reach {
 public:
  Reach(const Board& board, uint32_t giver, Load load)
      : board_(board), giver_(giver), load_(load) {}

  bool Includes(uint32_t taker) {
    const uint32_t zone = board_.ZoneOf(taker);
    const auto [open, is_new] = open_zones_.try_emplace(zone);
    if (is_new) {
      open->second = std::ranges::any_of(board_.GroupsOf(giver_, load_), [&](uint32_t group) {
        return MayEnter(board_, {group, board_.PlaceOf(group, giver_)}, zone);
      });
    }
    return open->second || (load_ == Board::kPrimaries && CouldSwapWith(taker));
  }

 private:
  bool CouldSwapWith(uint32_t taker) {
    if (backups_.empty()) {
      for (const uint32_t group : board_.GroupsOf(giver_, load_)) {
        const auto backups = board_.Team(group).subspan(board_.map().data_shards());
        backups_.insert(backups.begin(), backups.end());
      }
    }
    return backups_.contains(taker);
  }

  const Board& board_;
  const uint32_t giver_;
  const Load load_;
  absl::flat_hash_map<uint32_t, bool> open_zones_;
  absl::flat_hash_set<uint32_t> backups_;
};

class Planner {
 public:
  Planner(const ClusterMap& map, const Memory& memory)
      : map_(map), members_(map.data_shards()), board_(map, memory) {}

  Plan Run() && {
    const MoveMode mode = map_.settings.moves;
    EmptyLeavingServers();
    if (mode != MoveMode::kPaused) {
      EmptyDrainedServers();
      CarryOutPlacements();
    }
    if (mode == MoveMode::kAuto && !IsRepairing()) {
      for (uint32_t group = 0; group < map_.groups.size(); ++group) Spread(group);
      Level(Board::kPrimaries);
      Level(Board::kBackups);
    }
    plan_.moves = board_.moves();
    return std::move(plan_);
  }

 private:
  bool full() const { return board_.moves().size() >= Plan::kMaxMoves; }
  uint32_t width() const { return members_ + map_.parity_shards(); }

  // Until then the loads are not what they will be.
  bool IsRepairing() const {
    const auto filling = [](const BackupRole& role) { return !role.vacant() && !role.complete; };
    return std::ranges::any_of(map_.groups, [&](const Group& group) {
      return !group.stopped && (IsDecoding(group) || std::ranges::any_of(group.backups, filling));
    });
  }

  bool IsWhole(uint32_t group) const { return board_.PlaceOf(group, kNobody) == kNobody; }
  bool IsPlaced(uint32_t group, uint32_t server) const { return placed_.contains({group, server}); }

  // The outsider in the least used zone that is furthest below its share, of the zones that have
  // fewer than `use_limit` of the group's other roles.
  uint32_t BestOutsider(Role role, uint32_t use_limit) const {
    uint32_t best = kNobody;
    std::pair<uint32_t, double> best_rank;
    for (uint32_t zone = 0; zone < board_.zones().size(); ++zone) {
      const uint32_t use = board_.ZoneUse(role, zone);
      if (use >= use_limit) continue;
      for (const uint32_t server : board_.zones()[zone]) {
        const std::pair rank(use, board_.Excess(server, board_.LoadAt(role.place)));
        if ((best == kNobody || rank < best_rank) && !IsPlaced(role.group, server) &&
            board_.PlaceOf(role.group, server) == kNobody && board_.CanTake(server, role)) {
          best = server;
          best_rank = rank;
        }
      }
    }
    return best;
  }

  // The place of the backup that can take a primary role and is furthest below its share.
  uint32_t BestHeir(Role primary) const {
    const auto excess = [&](uint32_t place) {
      return board_.Excess(board_.Holder({primary.group, place}), Board::kPrimaries);
    };
    uint32_t best = kNobody;
    for (uint32_t place = members_; place < width(); ++place) {
      if (!board_.CanTake(board_.Holder({primary.group, place}), primary)) continue;
      if (best == kNobody || excess(place) < excess(best)) best = place;
    }
    return best;
  }

  // Whether the group survives the loss of any zone now, and can on the servers that stay.
  bool MustSurviveAZone(uint32_t group) const {
    const size_t most = map_.parity_shards();
    size_t places = 0;
    for (const std::vector<uint32_t>& zone : board_.zones()) places += std::min(zone.size(), most);
    for (Role role{group, 0}; role.place < width(); ++role.place) {
      const uint32_t holder = board_.Holder(role);
      if (holder != kNobody && board_.ZoneUse(role, board_.ZoneOf(holder)) >= most) return false;
    }
    return places >= width();
  }

  // Returns whether every role has somewhere to go.
  bool Empty(uint32_t server, Load load, bool at_any_cost) {
    if (!map_.servers[server].alive) return true;
    bool emptied = true;
    for (const uint32_t group : std::vector(board_.GroupsOf(server, load))) {
      if (full()) break;
      const Role role{group, board_.PlaceOf(group, server)};
      const uint32_t use_limit =
          at_any_cost || !MustSurviveAZone(group) ? width() : map_.parity_shards();
      if (const uint32_t outsider = BestOutsider(role, use_limit); outsider != kNobody) {
        board_.Pass(role, outsider);
      } else if (at_any_cost && load == Board::kBackups) {
        board_.Vacate(role);
      } else if (const uint32_t heir = at_any_cost ? BestHeir(role) : kNobody; heir != kNobody) {
        board_.Bequeath(role, heir);
      } else {
        emptied = false;
      }
    }
    return emptied;
  }

  // Their backup roles are not moved but given up, which is quicker.
  void EmptyLeavingServers() {
    const auto moving = [](const Group& group) { return group.move.has_value(); };
    for (uint32_t server = 0; server < map_.servers.size(); ++server) {
      if (!map_.servers[server].leaving) continue;
      const size_t planned = board_.moves().size();
      if (!Empty(server, Board::kPrimaries, /*at_any_cost=*/true) &&
          board_.moves().size() == planned && std::ranges::none_of(map_.groups, moving)) {
        plan_.stranded.insert(map_.servers[server].id);
      }
    }
  }

  void EmptyDrainedServers() {
    for (uint32_t server = 0; server < map_.servers.size(); ++server) {
      const Drain* drain = FindDrain(map_, map_.servers[server].name);
      if (drain == nullptr) continue;
      for (const Load load : {Board::kPrimaries, Board::kBackups}) {
        if (!Empty(server, load, drain->forced)) plan_.undrainable.insert(drain->server);
      }
    }
  }

  void CarryOutPlacements() {
    absl::flat_hash_map<std::string_view, uint32_t> staying;
    for (const std::vector<uint32_t>& zone : board_.zones()) {
      for (const uint32_t server : zone) staying[map_.servers[server].name] = server;
    }
    for (const Placement& placement : map_.placements) {
      const auto server = staying.find(placement.server);
      if (server == staying.end()) continue;
      const Role role{Raw(placement.group), placement.place};
      placed_.emplace(role.group, server->second);
      // A vacant role is filled first.
      if (full() || board_.Holder(role) == kNobody) continue;
      if (!Place(role, server->second)) plan_.unplaceable.insert(placement.server);
    }
  }

  bool Place(Role role, uint32_t server) {
    uint32_t place = board_.PlaceOf(role.group, server);
    const bool is_backup = place != kNobody && place >= members_;
    if (place == role.place || (is_backup && role.place >= members_)) return true;
    if (!board_.CanTake(server, role)) return false;
    if (place == kNobody) {
      board_.Pass(role, server);
      return true;
    }
    if (!is_backup && role.place < members_) {
      // No server is primary twice in a group, so it gets there by way of a backup role. It sets
      // out only if it can arrive, since another placement might send it back from half way.
      const Role own{role.group, place};
      place = BestHeir(own);
      const Role stop{role.group, place};
      if (place == kNobody || !board_.CanTakeBoth(server, stop, role) ||
          !board_.CanTake(board_.Holder(role), stop) || !TrySwap(own, place)) {
        return false;
      }
    }
    const auto [primary, backup] = std::minmax(role.place, place);
    return TrySwap({role.group, primary}, backup);
  }

  bool CanSwap(Role primary, uint32_t place) const {
    const Role backup{primary.group, place};
    return board_.CanTake(board_.Holder(backup), primary) &&
           board_.CanTake(board_.Holder(primary), backup);
  }

  bool TrySwap(Role primary, uint32_t place) {
    if (!CanSwap(primary, place)) return false;
    board_.Swap(primary, place);
    return true;
  }

  // Moves roles from the zones that have most of the group to those that have least.
  void Spread(uint32_t group) {
    while (board_.zones().size() > 1 && IsWhole(group) && !full()) {
      std::optional<Role> crowded;
      std::pair<uint32_t, double> worst;
      for (Role role{group, 0}; role.place < width(); ++role.place) {
        const uint32_t holder = board_.Holder(role);
        const std::pair rank(board_.ZoneUse(role, board_.ZoneOf(holder)),
                             board_.Excess(holder, board_.LoadAt(role.place)));
        if (IsPlaced(group, holder) || (crowded && rank <= worst)) continue;
        crowded = role;
        worst = rank;
      }
      const uint32_t outsider = crowded ? BestOutsider(*crowded, worst.first) : kNobody;
      if (outsider == kNobody) return;
      board_.Pass(*crowded, outsider);
    }
  }

  // Each role goes from the server that is furthest over its share to the one furthest under it, so
  // none moves twice.
  void Level(Load load) {
    const auto ranked = [&](uint32_t server) {
      return std::pair(board_.Excess(server, load), server);
    };
    std::set<std::pair<double, uint32_t>> takers;
    for (const std::vector<uint32_t>& zone : board_.zones()) {
      for (const uint32_t server : zone) takers.insert(ranked(server));
    }
    auto givers = takers;
    while (!givers.empty() && !full()) {
      const auto giver = givers.extract(std::prev(givers.end())).value();
      Reach reach(board_, giver.second, load);
      for (auto taker : takers) {
        if (giver.first - taker.first < kWorthMoving) break;
        if (!reach.Includes(taker.second) || !Shift(load, giver.second, taker.second)) continue;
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
    // A swap copies twice as much, unless a backup would have to go the other way too.
    const bool wants_swap =
        load == Board::kPrimaries && board_.Excess(taker, Board::kBackups) >
                                         board_.Excess(giver, Board::kBackups) + kWorthMoving;
    std::optional<Role> best;
    std::pair<bool, bool> best_drawbacks;
    for (const uint32_t group : board_.GroupsOf(giver, load)) {
      const Role role{group, board_.PlaceOf(group, giver)};
      const uint32_t place = board_.PlaceOf(group, taker);
      const std::pair drawbacks((place != kNobody) != wants_swap, board_.IsChanging(group));
      if ((best && drawbacks >= best_drawbacks) || !CanShift(role, taker, place)) continue;
      best = role;
      best_drawbacks = drawbacks;
      if (!drawbacks.first && !drawbacks.second) break;
    }
    if (!best) return false;
    const uint32_t place = board_.PlaceOf(best->group, taker);
    place == kNobody ? board_.Pass(*best, taker) : board_.Swap(*best, place);
    return true;
  }

  bool CanShift(Role role, uint32_t taker, uint32_t its_place) const {
    const uint32_t giver = board_.Holder(role);
    const bool possible =
        its_place != kNobody
            ? role.place < members_ && its_place >= members_ && CanSwap(role, its_place)
            : MayEnter(board_, role, board_.ZoneOf(taker)) && board_.CanTake(taker, role);
    return possible && IsWhole(role.group) && !IsPlaced(role.group, giver) &&
           !IsPlaced(role.group, taker);
  }

  const ClusterMap& map_;
  const uint32_t members_;
  Board board_;
  absl::flat_hash_set<std::pair<uint32_t, uint32_t>> placed_;  // Groups and servers.
  Plan plan_;
};

}  // namespace

Plan PlanMoves(const ClusterMap& map, const Memory& memory) { return Planner(map, memory).Run(); }

}  // namespace thermos
