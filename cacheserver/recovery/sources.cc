#include "cacheserver/recovery/sources.h"

#include <algorithm>

#include "cacheserver/partition/hot_copy.h"
#include "cacheserver/recovery/block_name_codec.h"

namespace thermos {
namespace {

// A salvage's cursor is a scan position while it is below this, and then an extent's id.
constexpr uint64_t kCatalogCursor = uint64_t{1} << 32;

// The replica with all that it has received applied, if it follows `epoch`.
Replica* FencedReplica(Backup* backup, MemberIndex member, Epoch epoch) {
  Replica* const replica = backup ? backup->Follower(member, epoch) : nullptr;
  if (replica != nullptr) replica->Apply(&backup->parity());
  return replica;
}

uint64_t CopyPart(Replica& replica, uint64_t cursor, size_t bytes, LogBuffer& out) {
  EntryWriter entry(out);
  if (cursor < kCatalogCursor) {
    const uint32_t next = CopyHotKeys(replica.store(), cursor, bytes, entry);
    return next != 0 ? next : kCatalogCursor;
  }
  const Catalog& catalog = replica.catalog();
  for (auto next = catalog.lower_bound(ExtentId{cursor}); next != catalog.end(); ++next) {
    const auto& [id, extent] = *next;
    if (entry.size() >= bytes) return Raw(id);
    entry.Write(SealRecord{.extent = id, .layout = extent.layout, .dead = extent.dead.bits()});
  }
  return 0;
}

}  // namespace

std::optional<internal::Tail> Answer(Roles& roles, PartitionId partition, Epoch epoch,
                                     const internal::TailRequest& request) {
  Backup* const backup = roles.FindBackup(roles.shape().GroupOf(partition));
  const Replica* const replica = FencedReplica(backup, roles.shape().MemberOf(partition), epoch);
  if (replica == nullptr) return std::nullopt;
  internal::Tail tail;
  tail.set_position(request.position());
  tail.set_end(replica->received());
  const Duration wait = replica->leased_until() - roles.resources().clock.Now();
  tail.set_wait_us(std::max(wait, Duration::zero()).count());
  if (replica->log().start() <= request.position() && request.position() < replica->received()) {
    const std::string_view piece =
        replica->log().From(request.position()).substr(0, roles.resources().chunk_bytes());
    tail.set_bytes(piece.data(), piece.size());
  }
  return tail;
}

std::optional<internal::Salvage> Answer(Roles& roles, PartitionId partition, Epoch epoch,
                                        const internal::SalvageRequest& request) {
  Backup* const backup = roles.FindBackup(roles.shape().GroupOf(partition));
  Replica* const replica = FencedReplica(backup, roles.shape().MemberOf(partition), epoch);
  if (replica == nullptr) return std::nullopt;
  internal::Salvage salvage;
  LogBuffer part;
  salvage.set_cursor(request.cursor());
  salvage.set_next_cursor(
      CopyPart(*replica, request.cursor(), roles.resources().slice_bytes(), part));
  salvage.set_bytes(std::string(part.From(0)));
  salvage.set_log_start(replica->log().start());
  salvage.set_log_end(replica->applied());
  return salvage;
}

std::optional<internal::Parities> Answer(Roles& roles, PartitionId partition,
                                         const internal::ParityRequest& request) {
  Backup* const backup = roles.FindBackup(roles.shape().GroupOf(partition));
  if (!backup) return std::nullopt;
  backup->ApplyReceived();  // Or it would list versions that their primaries have no more.
  internal::Parities answer;
  answer.set_round(request.round());
  answer.set_row(Raw(backup->parity().row()));
  for (const uint32_t number : request.stripes()) {
    internal::Parities::Parity& parity = *answer.add_parities();
    if (number >= backup->parity().stripes().size()) continue;
    const ParityTable::Stripe& stripe = backup->parity().stripes()[number];
    for (const BlockName& name : stripe.members) *parity.add_members() = ToProto(name);
    parity.mutable_bytes()->assign(stripe.parity.view());
  }
  return answer;
}

std::optional<internal::DataBlocks> Answer(Roles& roles, PartitionId partition,
                                           const internal::BlockRequest& request) {
  const ClusterMap& shape = roles.shape();
  if (request.member() >= shape.data_shards()) return std::nullopt;
  const PartitionId source =
      shape.PartitionAt(shape.GroupOf(partition), MemberIndex{request.member()});
  // A restore waits for the group's decodes, so they must not wait for its blocks.
  const bool restoring = roles.view().map->primary(source).restoring();
  internal::DataBlocks answer;
  answer.set_round(request.round());
  answer.set_member(request.member());
  for (const internal::BlockName& name : request.names()) {
    Primary* const primary = roles.FindPrimary(source);
    std::string& block = *answer.add_blocks();
    if (primary) block = primary->partition().FindBlock(FromProto(name));
    // A block that is missing may be one whose Retire or delta is still on its way to the backups.
    const bool settled = primary && primary->backups_caught_up() &&
                         (!block.empty() || primary->log().committed() == primary->log().end());
    if (!settled && !restoring) answer.set_provisional(true);
  }
  return answer;
}

}  // namespace thermos
