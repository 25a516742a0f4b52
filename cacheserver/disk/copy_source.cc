#include "cacheserver/disk/copy_source.h"

#include <utility>

namespace thermos {

void CopySource::Ask(const Copy& restorer, const internal::CopyRequest& request) {
  const std::lock_guard lock(mutex_);
  requests_[restorer.partition] = {restorer.epoch, Epoch{request.copy_epoch()}, request.offset()};
}

// A request that cannot be answered yet is dropped. Its sender repeats it.
bool CopySource::Answer(const ClusterMap& map) {
  const auto is_current = [&map](PartitionId partition, const Request& request) {
    const PrimaryRole& primary = map.primary(partition);
    return primary.restoring() && primary.epoch == request.restorer;
  };
  std::erase_if(sessions_,
                [&](const auto& each) { return !is_current(each.first, each.second.first); });
  std::map<PartitionId, Request> requests;
  {
    const std::lock_guard lock(mutex_);
    requests.swap(requests_);
  }
  bool answered = false;
  for (const auto& [partition, request] : requests) {
    if (!is_current(partition, request) || checkpointer_.MayChange({partition, request.copy}))
      continue;
    internal::Bulk bulk = BulkMailbox::About(partition, request.restorer);
    internal::CopyChunk& chunk = *bulk.mutable_copy_chunk();
    if (Session* const session = SessionFor(partition, request)) {
      session->stream.DropBefore(request.offset);
      chunk = NextChunk(*session);
    } else {
      chunk.set_lost_place(true);  // A request that came late has started the stream again.
    }
    chunk.set_copy_epoch(Raw(request.copy));
    chunk.set_offset(request.offset);
    send_(map.primary(partition).server, std::move(bulk));
    answered = true;
  }
  return answered;
}

CopySource::Session* CopySource::SessionFor(PartitionId partition, const Request& request) {
  if (const auto found = sessions_.find(partition); found != sessions_.end()) {
    Session& session = found->second;
    // Of a copy that fits one chunk, a new try looks just like a repeated request.
    const bool tries_again = session.reader.fault_may_pass() && session.ended &&
                             session.stream.end() <= resources_.chunk_bytes();
    if (!tries_again && session.first.copy == request.copy &&
        session.stream.start() <= request.offset && request.offset <= session.stream.end()) {
      return &session;
    }
  }
  if (request.offset != 0) return nullptr;
  sessions_.erase(partition);
  return &sessions_.try_emplace(partition, ++session_count_, disk_, partition, request)
              .first->second;
}

internal::CopyChunk CopySource::NextChunk(Session& session) {
  LogBuffer& stream = session.stream;
  const size_t chunk_bytes = resources_.chunk_bytes();
  while (!session.ended && stream.end() - stream.start() < chunk_bytes) {
    session.ended = !session.reader.Read(stream);
    if (session.ended && !session.reader.fault().ok()) {
      disk_.Warn(std::string(session.reader.fault().message()));
    }
  }
  const std::string_view piece = stream.From(stream.start()).substr(0, chunk_bytes);
  internal::CopyChunk chunk;
  chunk.set_bytes(piece.data(), piece.size());
  chunk.set_total_bytes(session.reader.total_bytes());
  chunk.set_whole(session.reader.whole());
  chunk.set_reading(session.number);
  if (!session.ended || stream.start() + piece.size() < stream.end()) return chunk;

  chunk.set_last(true);
  if (session.reader.log_start()) chunk.set_log_start(*session.reader.log_start());
  chunk.set_log_end(session.reader.log_end());
  chunk.set_fault(std::string(session.reader.fault().message()));
  chunk.set_fault_may_pass(session.reader.fault_may_pass());
  stream.Shrink();
  return chunk;
}

}  // namespace thermos
