// The calling end of a connection to a Redis port.
#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "absl/status/status.h"
#include "common/net/stream.h"
#include "common/resp/reply_reader.h"
#include "common/resp/reply_writer.h"

namespace thermos::resp {

// Sends requests, and cuts what comes back into replies. It never waits: the owner sets the
// stream's handler, and asks for replies when that runs.
class Client {
 public:
  explicit Client(std::unique_ptr<net::Stream> stream) : stream_(std::move(stream)) {}

  net::Stream& stream() const { return *stream_; }

  // Requests gather here until Flush, so that many leave in one write.
  ByteBuffer& requests() { return requests_; }
  void Queue(Args request) { ReplyWriter(requests_, Protocol::kResp2).Bulks(request); }
  void Flush();
  // The bytes of requests that have not left yet, whether or not Flush has been called.
  size_t unsent_bytes() const { return requests_.size() + stream_->unsent_bytes(); }

  // The next reply, if it has arrived whole. Valid until the next call.
  std::optional<std::string_view> NextReply();
  // Why no more replies will come, once NextReply has given nothing.
  const absl::Status& failure() const { return failure_; }

 private:
  const std::unique_ptr<net::Stream> stream_;
  ByteBuffer requests_;
  ByteBuffer replies_;
  size_t taken_ = 0;  // How many bytes at the front of `replies_` have been returned.
  ReplyFramer framer_;
  bool ended_ = false;
  absl::Status failure_;
};

}  // namespace thermos::resp
