// Why a step fails, in the words that its client gets.
#pragma once

#include "cacheserver/request/job.h"

namespace thermos {

inline constexpr Failure kMakingRoom{Failure::Kind::kTryAgain,
                                     "memory is being freed for the write; try again"};
inline constexpr Failure kRecovering{Failure::Kind::kTryAgain,
                                     "the key is being recovered after a failure; try again"};
inline constexpr Failure kChangingHands{Failure::Kind::kTryAgain,
                                        "the key is moving to another server; try again"};
inline constexpr Failure kNoBackupLease{
    Failure::Kind::kTryAgain, "the key's primary is waiting for a backup to answer; try again"};
inline constexpr Failure kNoMasterLease{
    Failure::Kind::kTryAgain,
    "the key has no backup, and the master does not answer its primary; try again"};
inline constexpr Failure kBackupsBehind{Failure::Kind::kTryAgain,
                                        "the key's backups are behind with its writes; try again"};
inline constexpr Failure kLeaseOver{
    Failure::Kind::kTryAgain, "the server's lease on the key ran out during the read; try again"};
inline constexpr Failure kServerStops{Failure::Kind::kTryAgain,
                                      "the key's primary is stopping; try again"};
inline constexpr Failure kHungUp{Failure::Kind::kTryAgain,
                                 "the client hung up while the write waited, so it was dropped"};
inline constexpr Failure kBehindRefused{Failure::Kind::kTryAgain,
                                        "an earlier operation could not run yet; try again"};
inline constexpr Failure kLocked{Failure::Kind::kTryAgain,
                                 "a transaction that has yet to finish holds the key; try again"};
inline constexpr Failure kNoAnswer{Failure::Kind::kTryAgain,
                                   "the primary of one of the keys does not answer; try again"};
inline constexpr Failure kTookTooLong{
    Failure::Kind::kTryAgain,
    "the transaction did not get and read its keys in time, so nothing of it was applied"};
inline constexpr Failure kNoRoomToFetch{Failure::Kind::kTryAgain,
                                        "this server's memory for requests and replies is full"};
inline constexpr Failure kUnconfirmed{
    Failure::Kind::kOutcomeUnknown,
    "the backups did not confirm the write; it may or may not have happened"};
inline constexpr Failure kGroupStopped{
    Failure::Kind::kClusterDown, "too many of the key's servers have failed; see kvctl status"};
// If memory is to blame, the primary is about to crash, and a successor will have the value.
inline constexpr Failure kUnreadableValue{
    Failure::Kind::kDamaged,
    "a value is damaged and does not decompress; if that lasts, delete or overwrite its key"};
inline constexpr Failure kShortOfMemory{
    Failure::Kind::kOutOfMemory,
    "a server that would hold the write has reached --max_memory; delete keys, add memory, or "
    "choose an eviction policy that lets more go"};
inline constexpr Failure kTooMuchPinned{
    Failure::Kind::kOutOfMemory,
    "pinned keys would pass their limit, about a quarter of the server's --max_memory; unpin some"};

inline constexpr Failure kDiskBehind{Failure::Kind::kTryAgain,
                                     "the primary's disk cannot keep up; try again"};
inline constexpr Failure kDiskFull{
    Failure::Kind::kDiskFailure,
    "the primary's disk is full, so it takes no writes; see kvctl status"};
inline constexpr Failure kDiskFailing{
    Failure::Kind::kDiskFailure,
    "the primary's disk is failing, so it takes no writes; see kvctl status"};
inline constexpr Failure kUnsaved{
    Failure::Kind::kOutcomeUnknown,
    "the primary's disk did not take the write; it may or may not last; see kvctl status"};

// It views `primary`.
inline Failure MovedTo(const ServerInfo& primary, const ClusterMap& map) {
  return {Failure::Kind::kMoved, "another server is the key's primary", primary.address,
          primary.resp_address, map.version};
}

inline constexpr Failure kBusy{Failure::Kind::kTryAgain,
                               "long commands or scripts keep the server busy; try again"};

}  // namespace thermos
