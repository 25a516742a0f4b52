// Fetches what it takes to rebuild a few lost blocks.
#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

#include "cacheserver/roles/bulk_mailbox.h"
#include "cacheserver/stripe/rebuild.h"

namespace thermos {

// Asks backups for the parity of some stripes, and then the primaries for exactly the blocks that
// those list (R11). It goes on without a server that does not answer.
//
// For its loop alone.
class FetchRound {
 public:
  struct Wanted {
    BlockName name;
    StripeNumber stripe{};
  };

  // `number` tells its answers from those of earlier rounds. `backups` are the servers to ask.
  FetchRound(BulkMailbox& mailbox, const Clock& clock, const ClusterMap& map, PartitionId partition,
             uint64_t number, std::vector<Wanted> wanted, std::vector<ServerId> backups);

  // True when nothing more will come.
  bool Advance(const ClusterMap& map);

  void OnParities(ServerId from, internal::Parities& answer);
  void OnBlocks(internal::DataBlocks& answer);

  // Rebuilds wanted[index]. Once for each.
  Rebuilt Rebuild(const Coder& coder, size_t index, std::span<char> out);

  // Every server has answered, and no answer was provisional.
  bool conclusive() const { return conclusive_; }
  // A block of wanted[index]'s stripe failed its checksum.
  bool MetDamage(size_t index) const { return met_damage_[index]; }

 private:
  struct BlocksAsked {
    ServerId server{};
    std::vector<BlockName> names;
    std::vector<size_t> stripes;  // For each name, the index into wanted_.
  };

  void AskForBlocks(const ClusterMap& map);

  BulkMailbox& mailbox_;
  const Clock& clock_;
  const PartitionId partition_;
  const Epoch epoch_;
  const uint32_t block_bytes_;
  const uint64_t number_;
  const std::vector<Wanted> wanted_;

  std::vector<ServerId> awaited_backups_;
  std::map<MemberIndex, BlocksAsked> awaited_members_;
  bool asked_for_blocks_ = false;
  Instant heard_at_;
  bool conclusive_ = true;

  std::vector<std::vector<ParitySnapshot>> parities_;  // For each of wanted_.
  std::vector<bool> met_damage_;
  std::map<BlockName, std::string> blocks_;
};

}  // namespace thermos
