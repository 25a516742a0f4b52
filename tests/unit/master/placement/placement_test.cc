#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "common/map/map_check.h"
#include "master/placement/initial_placement.h"
#include "master/placement/planner.h"
#include "master/placement/ring.h"

namespace thermos {
namespace {

ClusterMap EmptyMap(uint32_t servers, uint32_t k = 3, uint32_t m = 2, uint32_t partitions = 120) {
  ClusterMap map{.cluster_id = ClusterId{1}, .version = 1};
  for (uint32_t number = 1; number <= servers; ++number) {
    const std::string name = "s" + std::to_string(number);
    map.servers.push_back({.id = ServerId{number}, .name = name, .address = name + ":1"});
  }
  map.groups.assign(partitions / k, {std::vector<PrimaryRole>(k), std::vector<BackupRole>(m)});
  return map;
}

ClusterMap Founded(ClusterMap map) {
  PlaceInitialRoles(map);
  EXPECT_EQ(CheckMap(map), absl::OkStatus());
  return map;
}

void ExpectFairShares(const ClusterMap& map, double tolerance) {
  std::map<ServerId, int> primaries;
  std::map<ServerId, int> backups;
  for (const Group& group : map.groups) {
    for (const PrimaryRole& primary : group.primaries) ++primaries[primary.server];
    for (const BackupRole& backup : group.backups) backups[backup.server] += backup.complete;
  }
  double total_weight = 0;
  for (const ServerInfo& server : map.servers) total_weight += server.weight;
  for (const ServerInfo& server : map.servers) {
    SCOPED_TRACE(testing::Message() << server.name << " of " << map.servers.size() << ", "
                                    << map.data_shards() << "+" << map.parity_shards());
    const double groups = map.groups.size() * server.weight / total_weight;
    ASSERT_NEAR(primaries[server.id], groups * map.data_shards(), tolerance + 1e-9);
    ASSERT_NEAR(backups[server.id], groups * map.parity_shards(), tolerance + 1e-9);
  }
}

bool Anyone(ServerId /*server*/) { return true; }

TEST(Founding, FiveServersGetExactlyEqualShares) { ExpectFairShares(Founded(EmptyMap(5)), 0); }

TEST(Founding, EveryClusterSizeIsWithinOneRoleOfFair) {
  for (uint32_t servers = 5; servers <= 200; ++servers) {
    ExpectFairShares(Founded(EmptyMap(servers)), 1);
  }
}

TEST(Founding, EveryShapeIsWithinOneRoleOfFair) {
  for (uint32_t k = 1; k <= kMaxDataShards; ++k) {
    for (uint32_t m = 0; m <= kMaxParityShards; ++m) {
      for (const uint32_t spare : {0, 1, 7, 40}) {
        ExpectFairShares(Founded(EmptyMap(k + m + spare, k, m, 120 / k * k)), 1);
      }
    }
  }
}

TEST(Founding, AsManyServersAsRolesGetOneEach) {
  std::set<ServerId> holders;
  for (const Group& group : Founded(EmptyMap(200)).groups) {
    for (const ServerId holder : Holders(group)) holders.insert(holder);
  }
  EXPECT_EQ(holders.size(), 200);
}

TEST(Founding, TheLargestMapIsFair) {
  ExpectFairShares(Founded(EmptyMap(200, 4, 2, kSlotCount)), 1);
}

TEST(Founding, SharesFollowWeights) {
  ClusterMap map = EmptyMap(16);
  for (size_t index = 0; index < 16; ++index) map.servers[index].weight = 0.5 * (1 + index % 4);
  ExpectFairShares(Founded(map), 1);
}

TEST(Founding, AHugeWeightStillGivesOneRoleInEachGroup) {
  ClusterMap map = EmptyMap(6);
  map.servers[0].weight = 100;
  for (const Group& group : Founded(map).groups) EXPECT_TRUE(HoldsRole(group, ServerId{1}));
}

int MostRolesSharing(const ClusterMap& map, std::string ServerInfo::* domain) {
  int most = 0;
  for (const Group& group : map.groups) {
    std::map<std::string, int> use;
    for (const ServerId id : Holders(group)) {
      most = std::max(most, ++use[map.FindServer(id)->*domain]);
    }
  }
  return most;
}

int MostInOneZone(const ClusterMap& map) { return MostRolesSharing(map, &ServerInfo::zone); }
int MostOnOneMachine(const ClusterMap& map) { return MostRolesSharing(map, &ServerInfo::machine); }

// Each letter names the machine, or the zone, of one server.
ClusterMap OnMachines(ClusterMap map, std::string_view machines, std::string_view zones = "") {
  for (size_t index = 0; index < map.servers.size(); ++index) {
    map.servers[index].machine = machines.at(index);
    if (!zones.empty()) map.servers[index].zone = zones.at(index);
  }
  return map;
}

TEST(Founding, EqualZonesAreSpreadAndFair) {
  for (const uint32_t servers : {6, 9, 12, 30, 90}) {
    ClusterMap map = EmptyMap(servers);
    for (size_t index = 0; index < servers; ++index) map.servers[index].zone = "abc"[index % 3];
    map = Founded(map);
    EXPECT_EQ(MostInOneZone(map), 2);
    ExpectFairShares(map, 1);
  }
}

TEST(Founding, ZonesCountForMoreThanFairness) {
  ClusterMap map = EmptyMap(12);
  for (size_t index = 0; index < 12; ++index) map.servers[index].zone = "aaaaaaaabbcc"[index];
  EXPECT_EQ(MostInOneZone(Founded(map)), 2);
}

TEST(Ring, ANewServerTakesFewRolesFromOthers) {
  const ClusterMap before = EmptyMap(20);
  const Ring small(before);
  const Ring large(EmptyMap(21));
  int moved = 0;
  for (uint32_t group = 0; group < 1000; ++group) {
    const auto holder = large.Pick(GroupId{group}, before.groups[0], 0, Anyone);
    if (holder == small.Pick(GroupId{group}, before.groups[0], 0, Anyone)) continue;
    EXPECT_EQ(holder, ServerId{21});
    ++moved;
  }
  EXPECT_NEAR(moved, 1000.0 / 21, 30);
}

TEST(Ring, AVacantRoleGoesToTheServerBelowItsShare) {
  ClusterMap map = Founded(EmptyMap(9));
  map.servers.push_back({.id = ServerId{10}, .name = "new"});
  const Ring ring(map);
  for (uint32_t group = 0; group < map.groups.size(); ++group) {
    EXPECT_EQ(ring.Pick(GroupId{group}, map.groups[group], 4, Anyone), ServerId{10});
  }
}

TEST(Ring, PicksNobodyWhoIsDeadIneligibleOrInTheGroup) {
  ClusterMap map = Founded(EmptyMap(5));
  map.servers.push_back({.id = ServerId{6}, .name = "dead", .alive = false});
  map.servers.push_back({.id = ServerId{7}, .name = "unwanted"});
  const auto wanted = [](ServerId server) { return server != ServerId{7}; };
  EXPECT_EQ(Ring(map).Pick(GroupId{0}, map.groups[0], 4, wanted), std::nullopt);
}

void Join(ClusterMap& map, const std::string& zone = "", double weight = 1) {
  const ServerId id{map.servers.size() + 1};
  const std::string name = "s" + std::to_string(Raw(id));
  map.servers.push_back(
      {.id = id, .name = name, .address = name + ":1", .zone = zone, .weight = weight});
}

MemoryFigures Ample(const ClusterMap& map) {
  MemoryFigures memory;
  for (const ServerInfo& server : map.servers) memory.room_bytes[server.id] = kMiB;
  return memory;
}

// Carries out plans until one is empty, and returns how many roles were copied. Like the master it
// plans anew while moves are under way, and ends them in any order.
size_t Converge(ClusterMap& map) {
  std::minstd_rand random(map.servers.size());
  size_t copied = 0;
  for (int round = 0; round < 1000; ++round) {
    const Plan plan = PlanMoves(map, Ample(map));
    bool changed = !plan.moves.empty();
    for (const auto& [group, move, independent] : plan.moves) {
      if (!independent || random() % 4 == 0) continue;
      copied += Receivers(move).size();
      Group& moving = map.groups[Raw(group)];
      if (Receivers(move).empty()) {
        moving.backups[Raw(move.row)] = {};
      } else {
        moving.move = move;
      }
    }
    EXPECT_EQ(CheckMap(map), absl::OkStatus());
    for (Group& group : map.groups) {
      changed |= group.move.has_value();
      if (group.move && random() % 4 != 0) group = Committed(group);
    }
    if (!changed) return copied;
  }
  ADD_FAILURE() << "the moves never end";
  return copied;
}

size_t RolesOf(const ClusterMap& map, ServerId server) {
  return std::ranges::count_if(map.groups,
                               [server](const Group& group) { return HoldsRole(group, server); });
}

TEST(Planner, AJoinEndsFairAndMovesLittleMoreThanTheNewServersShare) {
  for (uint32_t servers = 5; servers < 200; ++servers) {
    ClusterMap map = Founded(EmptyMap(servers, 3, 2, std::max(120U, 12 * servers)));
    ASSERT_EQ(Converge(map), 0) << "the first map needs no moves";
    Join(map);
    const size_t copied = Converge(map);
    ExpectFairShares(map, 1);
    const size_t least_possible = map.groups.size() * 5 / map.servers.size();
    EXPECT_LE(copied, 1.25 * least_possible) << "with " << servers << " servers";
  }
}

TEST(Planner, AClusterThatGrowsByWeightStaysFair) {
  ClusterMap map = Founded(EmptyMap(12, 3, 2, 600));
  while (map.servers.size() < 40) {
    Join(map, "", 0.5 * (1 + map.servers.size() % 4));
    const size_t copied = Converge(map);
    ExpectFairShares(map, 1);
    EXPECT_LE(copied, 1.25 * RolesOf(map, map.servers.back().id));
  }
}

TEST(Planner, EveryShapeGrowsAndShrinks) {
  for (const auto& [k, m] : {std::pair(1U, 0U), {1, 2}, {3, 0}, {2, 1}, {3, 2}, {8, 2}, {12, 3}}) {
    ClusterMap map = Founded(EmptyMap(k + m, k, m));
    for (int joined = 0; joined < 3; ++joined) Join(map);
    Converge(map);
    ExpectFairShares(map, 1);
    map.drains = {{"s1"}, {"s2"}, {"s3"}};
    Converge(map);
    map.servers.erase(map.servers.begin(), map.servers.begin() + 3);
    EXPECT_EQ(CheckMap(map), absl::OkStatus());
    ExpectFairShares(map, 1);
  }
}

TEST(Planner, GroupsSpreadOverZonesThatJoin) {
  ClusterMap map = EmptyMap(5);
  for (size_t index = 0; index < 5; ++index) map.servers[index].zone = "aaabb"[index];
  map = Founded(map);
  for (const char* zone : {"b", "c", "c", "c"}) Join(map, zone);
  Converge(map);
  EXPECT_EQ(MostInOneZone(map), 2);
  ExpectFairShares(map, 1);
}

TEST(Planner, PlacementsAreReachedFromAnywhereAndHold) {
  for (const uint32_t servers : {5, 7}) {
    const ClusterMap first = Founded(EmptyMap(servers));
    for (uint32_t shift = 0; shift < servers; ++shift) {
      ClusterMap map = first;
      const auto chosen = [&](uint32_t place) { return map.servers[(place + shift) % servers]; };
      for (uint32_t place = 0; place < 5; ++place) {
        map.placements.push_back({GroupId{0}, place, chosen(place).name});
      }
      Converge(map);
      for (uint32_t place = 0; place < 5; ++place) {
        EXPECT_TRUE(place < 3 ? map.groups[0].primaries[place].server == chosen(place).id
                              : HoldsRole(map.groups[0], chosen(place).id));
      }
      ExpectFairShares(map, 1);
    }
  }
}

TEST(Planner, APlacementOfTwoStepsBeginsOnlyWithRoomForBoth) {
  ClusterMap map = Founded(EmptyMap(4, 3, 1, 3));
  const ServerInfo& traveller = *map.FindServer(map.groups[0].primaries[1].server);
  map.placements = {{GroupId{0}, 0, traveller.name}};
  MemoryFigures memory = Ample(map);
  memory.partitions = {{.cold_bytes = 100 * kKiB}, {}, {}};

  memory.room_bytes[traveller.id] = 299 * kKiB;
  const Plan refused = PlanMoves(map, memory);
  EXPECT_TRUE(refused.moves.empty());
  EXPECT_EQ(refused.unplaceable, std::set{traveller.name});

  memory.room_bytes[traveller.id] = 300 * kKiB;
  EXPECT_EQ(PlanMoves(map, memory).moves.size(), 2);
}

TEST(Planner, OnlyAForcedDrainLeavesRolesVacant) {
  ClusterMap map = Founded(EmptyMap(5));
  map.drains = {{"s1"}};
  EXPECT_EQ(Converge(map), 0);
  EXPECT_EQ(PlanMoves(map, Ample(map)).undrainable, std::set<std::string>{"s1"});
  map.drains[0].forced = true;
  EXPECT_EQ(Converge(map), 24);
  EXPECT_EQ(RolesOf(map, ServerId{1}), 0);
  for (const Group& group : map.groups) EXPECT_EQ(Margin(group, Anyone), 1);
}

TEST(Planner, OnlyAForcedDrainCrowdsAZoneOrAMachine) {
  for (const auto domain : {&ServerInfo::zone, &ServerInfo::machine}) {
    ClusterMap map = EmptyMap(7);
    for (size_t index = 0; index < 7; ++index) map.servers[index].*domain = "aaabbcc"[index];
    map = Founded(map);
    MemoryFigures memory = Ample(map);
    memory.room_bytes.erase(ServerId{7});
    const auto most_after_plan = [&] {
      ClusterMap after = map;
      for (const PlannedMove& planned : PlanMoves(map, memory).moves) {
        Group& group = after.groups[Raw(planned.group)];
        group.move = planned.move;
        group = Committed(group);
      }
      return MostRolesSharing(after, domain);
    };
    map.drains = {{"s6"}};
    EXPECT_EQ(most_after_plan(), 2);
    EXPECT_EQ(PlanMoves(map, memory).undrainable, std::set<std::string>{"s6"});
    map.drains[0].forced = true;
    EXPECT_EQ(most_after_plan(), 3);
  }
}

// The first map with these machines and zones, and the map that moves reach from a first map that
// knew nothing of them.
std::vector<ClusterMap> FoundedAndMoved(std::string_view machines, std::string_view zones = "",
                                        uint32_t k = 3, uint32_t m = 2) {
  const ClusterMap empty = EmptyMap(machines.size(), k, m);
  ClusterMap founded = Founded(OnMachines(empty, machines, zones));
  ClusterMap moved = OnMachines(Founded(empty), machines, zones);
  Converge(moved);
  return {founded, moved};
}

TEST(SharedMachines, EqualOnesAreSpreadAndFair) {
  for (const auto& [machines, most] : {std::pair("aabbcc", 2),
                                       {"aaaabbbbcccc", 2},
                                       {"aabbccddee", 1},
                                       {"aaabbbcccdddeeefff", 1}}) {
    for (const ClusterMap& map : FoundedAndMoved(machines)) {
      EXPECT_EQ(MostOnOneMachine(map), most) << machines;
      ExpectFairShares(map, 1);
    }
  }
}

TEST(SharedMachines, UnevenOnesCountForMoreThanFairness) {
  for (const auto& [machines, most] :
       {std::pair("aaaaaaaabbc", 2), {"aaaaaabcde", 1}, {"aaaaaabb", 3}, {"aaaaaab", 4}}) {
    for (const ClusterMap& map : FoundedAndMoved(machines)) {
      EXPECT_EQ(MostOnOneMachine(map), most) << machines;
    }
  }
}

TEST(SharedMachines, OneForAllChangesNothing) {
  const ClusterMap apart = OnMachines(EmptyMap(9), "abcdefghi", "xxxxyyyzz");
  ClusterMap together = Founded(OnMachines(EmptyMap(9), "aaaaaaaaa", "xxxxyyyzz"));
  EXPECT_EQ(together.groups, Founded(apart).groups);
  EXPECT_EQ(Converge(together), 0);
}

TEST(SharedMachines, GroupsSpreadOverTheMachinesWithinEachZone) {
  for (const ClusterMap& map : FoundedAndMoved("aaabcccdeee", "xxxxyyyyzzz")) {
    EXPECT_EQ(MostInOneZone(map), 2);
    EXPECT_EQ(MostOnOneMachine(map), 1);
  }
}

TEST(SharedMachines, ZonesAreNotEvenedOutAtThePriceOfAMachine) {
  for (const ClusterMap& map : FoundedAndMoved("aaaabcde", "xxxxyyyy", 4, 2)) {
    EXPECT_EQ(MostOnOneMachine(map), 2);
  }
}

TEST(SharedMachines, AnyLayoutSurvivesTheLossesThatItCan) {
  std::minstd_rand random(1);
  for (int layout = 0; layout < 200; ++layout) {
    const uint32_t k = 1 + random() % 4;
    const uint32_t m = 1 + random() % 2;
    std::string machines;
    std::string zones;
    for (size_t left = k + m + random() % 6; left > 0; --left) {
      machines += "aaabbcdef"[random() % 9];
      zones += "xyzxyy"[machines.back() - 'a'];
    }
    const auto can_survive = [&](const std::string& domains) {
      std::map<char, uint32_t> servers;
      return std::ranges::count_if(domains, [&](char each) { return ++servers[each] <= m; }) >=
             k + m;
    };
    SCOPED_TRACE(testing::Message() << k << "+" << m << " on " << machines << " in " << zones);
    for (const ClusterMap& map : FoundedAndMoved(machines, zones, k, m)) {
      EXPECT_EQ(std::cmp_less_equal(MostOnOneMachine(map), m), can_survive(machines));
      EXPECT_EQ(std::cmp_less_equal(MostInOneZone(map), m), can_survive(zones));
    }
  }
}

TEST(Planner, AServerIsGivenNoMoreThanItHasRoomFor) {
  ClusterMap map = Founded(EmptyMap(5));
  Join(map);
  MemoryFigures memory{.room_bytes = {{ServerId{6}, 7 * kMiB}}};
  memory.partitions.assign(120, {.cold_bytes = kMiB});
  EXPECT_EQ(PlanMoves(map, memory).moves.size(), 4);

  map.servers[0].leaving = true;
  memory.room_bytes[ServerId{6}] = kMiB;
  EXPECT_EQ(PlanMoves(map, memory).stranded, std::set{ServerId{1}});
}

}  // namespace
}  // namespace thermos
