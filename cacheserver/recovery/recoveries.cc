#include "cacheserver/recovery/recoveries.h"

#include <algorithm>
#include <tuple>
#include <vector>

#include "common/base/saturating.h"

namespace thermos {
namespace {

// A partition has both its parity and its data in memory while it is decoded.
constexpr size_t kConcurrentDecodes = 2;

// An heir goes through both stages too, and finds nothing to decode.
bool TakesOver(const PrimaryRole& role) {
  return (role.decoding || role.handed_over) && role.restore == Restore::kNo;
}

}  // namespace

bool Recoveries::Advance(const View& view) {
  const ClusterMap& map = *view.map;
  std::erase_if(recoveries_, [&map](const auto& each) {
    const PrimaryRole& role = map.primary(each.first);
    return role.epoch != each.second.epoch || !TakesOver(role);
  });

  bool progressed = false;
  for (const PartitionId partition : view.primaries) {
    const PrimaryRole& role = map.primary(partition);
    if (!TakesOver(role)) continue;
    const auto [found, is_new] = recoveries_.try_emplace(partition);
    Recovery& recovery = found->second;
    if (is_new) {
      recovery.epoch = role.epoch;
      recovery.reported = role.decoding;
      recovery.takeover.emplace(roles_, mailbox_, map, partition);
    }
    if (recovery.decoder) {
      progressed |= recovery.decoder->FinishRound(map);
    } else if (recovery.takeover->Advance(map)) {
      recovery.takeover.reset();
      recovery.decoder.emplace(roles_, mailbox_, partition, role.epoch);
      progressed = true;
    }
  }
  StartRounds(map);
  rebuilt_.Set(RebuiltBytes(map));
  return progressed;
}

// A decode loses its part of the reserve when it is stuck, or another has taken its turn. What it
// holds then counts as any other data does.
size_t Recoveries::RebuiltBytes(const ClusterMap& map) {
  // A round waits one `failure_timeout` for an answer that is lost.
  const Duration longest_pause = 2 * map.settings.failure_timeout;
  size_t bytes = 0;
  for (auto& [partition, recovery] : recoveries_) {
    std::optional<Decoder>& decoder = recovery.decoder;
    if (!decoder || !decoder->started() || map.group(partition).stopped ||
        (decoder->round() == nullptr && running_.total() > 0) ||
        roles_.resources().clock.Now() - decoder->advanced_at() > longest_pause) {
      continue;
    }
    if (Primary* const primary = roles_.FindPrimary(partition, recovery.epoch)) {
      const Store& store = primary->partition().store();
      bytes += store.cold_bytes() + store.index_bytes();
    }
  }
  return bytes;
}

// First those that have begun, so that few hold memory twice, and among them those that are not
// stuck. Then those that clients wait for.
void Recoveries::StartRounds(const ClusterMap& map) {
  std::vector<std::tuple<bool, bool, bool, PartitionId>> idle;
  size_t running = 0;
  size_t awaiting_master = 0;  // Done, but the parity stays until the map says so.
  for (auto& [partition, recovery] : recoveries_) {
    if (!recovery.decoder) continue;
    const Group& group = map.group(partition);
    if (group.stopped) continue;  // Its rounds would only wait for the dead.
    if (recovery.decoder->done()) {
      if (recovery.reported && !group.loss_accepted) ++awaiting_master;
    } else if (recovery.decoder->round() != nullptr) {
      ++running;
    } else if (auto* const primary = roles_.FindPrimary(partition, recovery.epoch)) {
      const bool started = recovery.decoder->started();
      idle.emplace_back(!started, started && recovery.decoder->is_stuck(), !primary->awaited(),
                        partition);
    }
  }
  // A decode that has begun keeps its turn between two rounds.
  const size_t begun =
      std::ranges::count(idle, false, [](const auto& each) { return std::get<0>(each); });
  size_t kept = std::min(SaturatingSub(running_.own(), running), begun);
  running_.Set(running + kept);
  // One that pauses between two passes has no turn, but holds its memory as a finished one does.
  unconfirmed_.Set(awaiting_master + begun);
  std::ranges::sort(idle);
  size_t awaited = 0;
  bool may_start = true;
  for (const auto& [is_new, is_stuck, is_unwanted, partition] : idle) {
    const MemoryGuard& memory = roles_.server().memory;
    // The reserve is for one decode, which keeps it until the master has dropped its parity.
    const bool others_hold_memory =
        running_.total() + unconfirmed_.total() + memory.rebuilt_bytes() > 0;
    const bool is_reserve_taken =
        memory.Overdrawn() || (others_hold_memory && !memory.HasRoomForDecode());
    const size_t most_running = memory.HasRoomForTwoDecodes() ? kConcurrentDecodes : 1;
    const bool others_go_first = is_unwanted && awaited_.total() > awaited_.own();
    may_start = may_start && !(is_new && (is_reserve_taken || others_go_first)) &&
                (kept > 0 || running_.TryAdd(most_running));
    kept = SaturatingSub(kept, 1);
    if (!may_start) {
      awaited += is_unwanted ? 0 : 1;
      continue;
    }
    Decoder& decoder = *recoveries_.at(partition).decoder;
    decoder.StartRound(map);
    if (decoder.round() == nullptr) running_.Set(running_.own() - 1);
  }
  awaited_.Set(awaited);
}

void Recoveries::OnAnswer(ServerId from, internal::Bulk& bulk) {
  const auto found = recoveries_.find(PartitionId{bulk.partition()});
  if (found == recoveries_.end() || found->second.epoch != Epoch{bulk.epoch()}) return;
  Recovery& recovery = found->second;
  if (recovery.takeover) {
    if (bulk.has_tail()) recovery.takeover->OnTail(from, bulk.tail());
    if (bulk.has_salvage()) recovery.takeover->OnSalvage(from, bulk.salvage());
  } else if (FetchRound* const round = recovery.decoder->round()) {
    if (bulk.has_parities()) round->OnParities(from, *bulk.mutable_parities());
    if (bulk.has_blocks()) round->OnBlocks(*bulk.mutable_blocks());
  }
}

void Recoveries::Report(internal::Heartbeat& heartbeat) const {
  for (const auto& [partition, recovery] : recoveries_) {
    if (!recovery.reported) continue;
    internal::DecodeReport& report = *heartbeat.add_decodes();
    report.set_partition(Raw(partition));
    report.set_epoch(Raw(recovery.epoch));
    if (recovery.decoder) recovery.decoder->Report(report);
  }
}

}  // namespace thermos
