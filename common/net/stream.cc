#include "common/net/stream.h"

#include <utility>

namespace thermos::net {

void Stream::Send(std::string_view bytes) {
  if (open_ && failure_.ok() && unsent_bytes() == 0 && !bytes.empty()) Write(bytes);
  if (!bytes.empty()) queue_.Append(bytes);
}

void Stream::Flush() {
  if (!open_ || !failure_.ok() || unsent_bytes() == 0) return;
  std::string_view rest = queue_.view().substr(sent_);
  Write(rest);
  sent_ = queue_.size() - rest.size();
  if (rest.empty()) {
    queue_ = ByteBuffer();
    sent_ = 0;
  } else if (sent_ >= rest.size()) {
    // Moving the rest to the front costs no more than sending what it replaces did.
    queue_.DropFront(std::exchange(sent_, 0));
  }
}

}  // namespace thermos::net
