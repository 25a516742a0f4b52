#include "tests/sim/cluster/audit.h"

#include <glog/logging.h>

#include <algorithm>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/escaping.h"
#include "cacheserver/partition/hidden_objects.h"
#include "cacheserver/partition/keyspaces.h"
#include "cacheserver/roles/roles.h"
#include "cacheserver/stripe/checksum.h"
#include "cacheserver/types/integrity.h"
#include "cacheserver/types/page_walk.h"
#include "common/base/quote.h"

namespace thermos {
namespace {

using Objects = std::map<Key, Object>;

struct ExpectedStripe {
  std::string parity;
  std::set<BlockName> members;
};

Objects KeysOf(Store& store, bool cold = false) {
  Objects keys;
  uint32_t position = 0;
  do {
    position = store.Scan(position, [&](const Entry& entry) {
      if (entry.cold() == cold) keys[entry.object().id()] = entry.object();
    });
  } while (position != 0);
  return keys;
}

void AuditReplica(PartitionId id, Partition& partition, Replica& replica) {
  CHECK(KeysOf(partition.store()) == KeysOf(replica.store()))
      << "a backup's hot keys differ from those of partition " << id;
  CHECK(partition.store().hidden() == replica.store().hidden())
      << "a backup's hidden objects differ from those of partition " << id;
  const auto& layouts = partition.stripes().layouts();
  CHECK_EQ(replica.catalog().size(), layouts.size()) << "in the catalog of partition " << id;
  for (const auto& [extent, absent] : replica.catalog()) {
    CHECK(layouts.contains(extent) && layouts.at(extent) == absent.layout)
        << "a backup misplaces extent " << extent << " of partition " << id;
    CHECK(*partition.store().FindExtent(extent).value().dead == absent.dead)
        << "a backup has another dead bitmap for extent " << extent << " of partition " << id;
  }
}

void AuditParity(GroupId group, const std::vector<Partition*>& members, const Coder& coder,
                 const ParityTable& table) {
  std::vector<ExpectedStripe> expected;
  for (uint32_t member = 0; member < members.size(); ++member) {
    for (const auto& [extent, layout] : members[member]->stripes().layouts()) {
      for (uint32_t index = 0; index < layout.size(); ++index) {
        const BlockName name = NameOf(MemberIndex{member}, extent, layout, index);
        const std::string_view block = members[member]->FindBlock(name);
        CHECK_EQ(Checksum(block), name.checksum) << "in extent " << extent;
        expected.resize(std::max<size_t>(expected.size(), Raw(layout[index].stripe) + 1));
        ExpectedStripe& stripe = expected[Raw(layout[index].stripe)];
        stripe.parity.resize(block.size());
        stripe.members.insert(name);
        coder.Add(table.row(), name.member, block, stripe.parity);
      }
    }
  }
  CHECK_EQ(table.stripes().size(), expected.size()) << "stripes in group " << group;
  for (size_t number = 0; number < expected.size(); ++number) {
    const ParityTable::Stripe& stripe = table.stripes()[number];
    CHECK(std::ranges::is_permutation(stripe.members, expected[number].members))
        << "stripe " << number << " of group " << group << " lists other blocks than it should";
    CHECK(stripe.parity.view() == expected[number].parity)
        << "stripe " << number << " of group " << group << " is not the code of its members";
  }
}

bool AuditAssignment(const ClusterMap& map, GroupId group, const BackupAssignment& assignment,
                     const std::map<ServerId, SimServer*>& servers) {
  const auto roles_of = [&](ServerId server) {
    return servers.contains(server) ? servers.at(server)->roles(group) : nullptr;
  };
  Roles* const holder = roles_of(assignment.server);
  if (holder == nullptr) return false;
  Backup* const backup = holder->FindBackup(group, assignment.kind);
  if (backup == nullptr || backup->fill() != assignment.fill) return false;

  std::vector<Partition*> members;
  for (MemberIndex member{0}; Raw(member) < map.data_shards(); member = Next(member)) {
    const PartitionId id = map.PartitionAt(group, member);
    const PrimaryRole& listed = map.primary(id);
    Roles* const roles = roles_of(listed.server);
    Primary* const primary = roles ? roles->FindPrimary(id, listed.epoch) : nullptr;
    Replica* const replica = backup->Follower(member, listed.epoch);
    if (listed.decoding || !primary || !replica || replica->applied() != primary->log().end()) {
      continue;
    }
    AuditReplica(id, primary->partition(), *replica);
    if (assignment.kind == AssignmentKind::kHeir) {
      CHECK(KeysOf(primary->partition().store(), /*cold=*/true) ==
            KeysOf(replica->store(), /*cold=*/true))
          << "an heir's cold keys differ from those of partition " << id;
      return true;
    }
    members.push_back(&primary->partition());
  }
  if (members.size() < map.data_shards()) return false;
  AuditParity(group, members, holder->resources().coder, backup->parity());
  return true;
}

void AuditPartitionPages(Primary& primary) {
  Store& store = primary.partition().store();
  ValueReader reader(store);
  const auto find = [&reader](Key key) { return reader.Find(key); };
  Objects objects = KeysOf(store);
  objects.merge(KeysOf(store, /*cold=*/true));
  size_t raw_bytes = store.hot_live_bytes();
  for (const auto& [key, cold] : KeysOf(store, /*cold=*/true)) {
    CHECK(reader.Find(key)) << Quote(key.name) << " does not decompress";
    raw_bytes += RawSize(cold);
  }
  CHECK_EQ(store.raw_bytes(), raw_bytes) << "in partition " << primary.id();
  std::set<Key> named;
  const auto claim = [&](const Object& page) {
    CHECK(named.insert(page.id()).second) << "two heads name a page of partition " << primary.id();
    return true;
  };
  for (const auto& [key, head] : objects) {
    if (!head.is_head) continue;
    CHECK(IsWhole(head, primary.resources().paging, find)) << key.name << " lacks pages";
    WalkPages(head, find, [&, &object = head](const Object& page) {
      CHECK_EQ(page.pinned, object.pinned) << "in a page of " << object.key;
      return claim(page);
    });
  }
  for (const auto& [name, note] : store.hidden()) {
    if (name.starts_with(kDroppedHead)) WalkPages(DroppedHeadIn(note), find, claim);
  }
  for (const auto& [key, page] : objects) {
    CHECK(!key.is_page() || page.expires_at == kErasedAt || named.contains(key))
        << "partition " << primary.id()
        << " has a page without a head: " << absl::BytesToHexString(std::string(key.name)) << " "
        << Quote(page.value);
  }
}

}  // namespace

void AuditPages(const ClusterMap& map, const std::map<ServerId, SimServer*>& servers) {
  for (PartitionId id{}; Raw(id) < map.partition_count(); id = Next(id)) {
    const auto holder = servers.find(map.primary(id).server);
    Primary* const primary = holder == servers.end() ? nullptr : holder->second->FindPrimary(id);
    if (primary != nullptr && primary->decoded()) AuditPartitionPages(*primary);
  }
}

size_t AuditBackups(const ClusterMap& map, const std::map<ServerId, SimServer*>& servers) {
  size_t passed_over = 0;
  for (GroupId group{0}; Raw(group) < map.groups.size(); group = Next(group)) {
    passed_over += map.parity_shards();
    for (const BackupAssignment& assignment : AssignmentsOf(map.group(group))) {
      if (AuditAssignment(map, group, assignment, servers) && assignment.complete) --passed_over;
    }
  }
  return passed_over;
}

}  // namespace thermos
