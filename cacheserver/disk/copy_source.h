// Sends what this server's disk has of a partition to the primary that restores it.
#pragma once

#include <functional>
#include <map>
#include <mutex>

#include "cacheserver/disk/checkpointer.h"
#include "cacheserver/disk/copy_reader.h"
#include "cacheserver/roles/bulk_mailbox.h"

namespace thermos {

// Ask is thread-safe. Answer is for the checkpoints' thread.
class CopySource {
 public:
  using Send = std::function<void(ServerId to, internal::Bulk bulk)>;

  CopySource(const Resources& resources, Send send, DataDirectory& disk,
             const Checkpointer& checkpointer)
      : resources_(resources), send_(std::move(send)), disk_(disk), checkpointer_(checkpointer) {}

  // Keeps the newest request for each partition. `restorer` is the asking primary's copy.
  void Ask(const Copy& restorer, const internal::CopyRequest& request);

  // Returns true if it has answered any. The roles must be those of `map`, or newer.
  bool Answer(const ClusterMap& map);

 private:
  struct Request {
    Epoch restorer{};
    Epoch copy{};
    uint64_t offset = 0;
  };
  struct Session {
    Session(uint64_t number, DataDirectory& disk, PartitionId partition, const Request& request)
        : number(number), first(request), reader(disk, {partition, request.copy}) {}

    const uint64_t number;
    const Request first;
    CopyReader reader;
    LogBuffer stream;  // From what the restorer has.
    bool ended = false;
  };

  Session* SessionFor(PartitionId partition, const Request& request);
  internal::CopyChunk NextChunk(Session& session);

  const Resources& resources_;
  const Send send_;
  DataDirectory& disk_;
  const Checkpointer& checkpointer_;
  std::map<PartitionId, Session> sessions_;
  uint64_t session_count_ = 0;

  std::mutex mutex_;
  std::map<PartitionId, Request> requests_;
};

}  // namespace thermos
