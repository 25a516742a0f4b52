#include "cacheserver/recovery/fetch_round.h"

#include <algorithm>
#include <utility>

#include "cacheserver/recovery/block_name_codec.h"
#include "cacheserver/stripe/checksum.h"

namespace thermos {

FetchRound::FetchRound(BulkMailbox& mailbox, const Clock& clock, const ClusterMap& map,
                       PartitionId partition, uint64_t number, std::vector<Wanted> wanted,
                       std::vector<ServerId> backups)
    : mailbox_(mailbox),
      clock_(clock),
      partition_(partition),
      epoch_(map.primary(partition).epoch),
      block_bytes_(map.block_bytes),
      number_(number),
      wanted_(std::move(wanted)),
      awaited_backups_(std::move(backups)),
      heard_at_(clock.Now()),
      parities_(wanted_.size()),
      met_damage_(wanted_.size()) {
  internal::Bulk bulk = BulkMailbox::About(partition_, epoch_);
  internal::ParityRequest& request = *bulk.mutable_parity_request();
  request.set_round(number_);
  for (const Wanted& block : wanted_) request.add_stripes(Raw(block.stripe));
  for (const ServerId backup : awaited_backups_) mailbox_.Send(backup, bulk);
}

bool FetchRound::Advance(const ClusterMap& map) {
  const Group& group = map.group(partition_);
  const bool timed_out = clock_.Now() - heard_at_ > map.settings.failure_timeout;
  size_t given_up = std::erase_if(
      awaited_backups_, [&](ServerId server) { return timed_out || !IsBackup(group, server); });
  given_up += std::erase_if(awaited_members_, [&](const auto& awaited) {
    return timed_out || group.primaries[Raw(awaited.first)].server != awaited.second.server;
  });
  if (given_up > 0) conclusive_ = false;
  if (!awaited_backups_.empty()) return false;
  if (!std::exchange(asked_for_blocks_, true)) AskForBlocks(map);
  return awaited_members_.empty();
}

void FetchRound::OnParities(ServerId from, internal::Parities& answer) {
  if (answer.round() != number_ || std::cmp_not_equal(answer.parities_size(), wanted_.size()) ||
      std::erase(awaited_backups_, from) == 0) {
    return;
  }
  heard_at_ = clock_.Now();
  for (size_t i = 0; i < wanted_.size(); ++i) {
    internal::Parities::Parity& parity = *answer.mutable_parities(i);
    if (parity.bytes().size() != block_bytes_) continue;
    ParitySnapshot snapshot{ParityRow{answer.row()}, {}, std::move(*parity.mutable_bytes())};
    for (const internal::BlockName& name : parity.members()) {
      snapshot.members.push_back(FromProto(name));
    }
    parities_[i].push_back(std::move(snapshot));
  }
}

void FetchRound::AskForBlocks(const ClusterMap& map) {
  heard_at_ = clock_.Now();
  for (size_t i = 0; i < wanted_.size(); ++i) {
    for (const ParitySnapshot& parity : parities_[i]) {
      for (const BlockName& name : parity.members) {
        if (name == wanted_[i].name) continue;
        BlocksAsked& asked = awaited_members_[name.member];
        if (std::ranges::count(asked.names, name) > 0) continue;
        asked.names.push_back(name);
        asked.stripes.push_back(i);
      }
    }
  }
  for (auto& [member, asked] : awaited_members_) {
    asked.server = map.group(partition_).primaries.at(Raw(member)).server;
    internal::Bulk bulk = BulkMailbox::About(partition_, epoch_);
    internal::BlockRequest& request = *bulk.mutable_block_request();
    request.set_round(number_);
    request.set_member(Raw(member));
    for (const BlockName& name : asked.names) *request.add_names() = ToProto(name);
    mailbox_.Send(asked.server, std::move(bulk));
  }
}

void FetchRound::OnBlocks(internal::DataBlocks& answer) {
  const auto awaited = awaited_members_.find(MemberIndex{answer.member()});
  if (answer.round() != number_ || awaited == awaited_members_.end()) return;
  const BlocksAsked& asked = awaited->second;
  if (std::cmp_not_equal(answer.blocks_size(), asked.names.size())) return;
  heard_at_ = clock_.Now();
  if (answer.provisional()) conclusive_ = false;
  for (size_t i = 0; i < asked.names.size(); ++i) {
    std::string& block = *answer.mutable_blocks(i);
    if (block.empty()) continue;
    if (block.size() == block_bytes_ && Checksum(block) == asked.names[i].checksum) {
      blocks_[asked.names[i]] = std::move(block);
    } else {
      met_damage_[asked.stripes[i]] = true;
    }
  }
  awaited_members_.erase(awaited);
}

Rebuilt FetchRound::Rebuild(const Coder& coder, size_t index, std::span<char> out) {
  const Rebuilt outcome =
      RebuildBlock(coder, wanted_[index].name, std::move(parities_[index]), blocks_, out);
  if (outcome == Rebuilt::kBadChecksum) met_damage_[index] = true;
  return outcome;
}

}  // namespace thermos
