#include "common/resp/client.h"

#include <algorithm>
#include <utility>

#include "common/resp/limits.h"

namespace thermos::resp {

void Client::Flush() {
  stream_->Send(requests_.view());
  requests_.Clear();
}

std::optional<std::string_view> Client::NextReply() {
  while (failure_.ok()) {
    const std::string_view rest = replies_.view().substr(taken_);
    const Parsed parsed = framer_.Frame(rest);
    if (parsed.status == ParseStatus::kComplete) {
      taken_ += parsed.bytes;
      return rest.substr(0, parsed.bytes);
    }
    replies_.DropFront(std::exchange(taken_, 0));
    if (parsed.status == ParseStatus::kMalformed) {
      failure_ = absl::UnavailableError("it does not speak RESP");
    } else if (replies_.size() > kMaxReplyBytes + kMiB) {
      failure_ = absl::UnavailableError("a reply is too large");
    } else if (!ended_ && stream_->readable()) {
      ended_ = !stream_->Read(replies_, std::clamp(replies_.size(), net::Stream::kReadBytes, kMiB));
    } else {
      failure_ = stream_->failure();
      if (ended_) failure_.Update(absl::UnavailableError("the connection was closed"));
      break;
    }
  }
  return std::nullopt;
}

}  // namespace thermos::resp
