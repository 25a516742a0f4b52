#include "common/rpc/call.h"

#include <google/protobuf/io/gzip_stream.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>
#include <netinet/in.h>

#include <algorithm>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "common/rpc/connection.h"

namespace thermos::rpc {
namespace {

// A flag for compression, and the length in big-endian order.
constexpr size_t kPrefixBytes = 5;

// A few milliseconds' work.
constexpr size_t kInflatedBytesPerTurn = kMiB;

absl::Status TooLarge(size_t limit) {
  return absl::ResourceExhaustedError(
      absl::StrCat("the message is larger than this server's limit of ", limit, " bytes"));
}

}  // namespace

struct Call::Inflation {
  explicit Inflation(const ByteBuffer& message)
      : compressed(message.view().data(), static_cast<int>(message.size())) {}

  google::protobuf::io::ArrayInputStream compressed;
  google::protobuf::io::GzipInputStream stream{&compressed};
  ByteBuffer plain;
};

Call::Call(Limits limits) : limits_(limits) {}
Call::~Call() = default;

void Call::Trim(ByteBuffer& buffer) const {
  if (buffer.empty() && buffer.capacity() > limits_.window_bytes / 4) buffer = ByteBuffer();
}

void Call::Post(net::Task task) {
  post_([self = shared_from_this(), task = std::move(task)] { task(); });
}

char* Call::OpenMessage(size_t bytes) {
  SendHeaders();
  char* const prefix = output_.Reserve(kPrefixBytes + bytes);
  output_.Commit(kPrefixBytes + bytes);
  const uint32_t length = htonl(bytes);
  prefix[0] = 0;
  std::memcpy(prefix + 1, &length, sizeof length);
  connection_->ResumeOutput(*this);
  return prefix + kPrefixBytes;
}

void Call::Send(const google::protobuf::MessageLite& message) {
  if (closed() || status_) return;
  char* const room = OpenMessage(message.ByteSizeLong());
  std::ignore = message.SerializeWithCachedSizesToArray(reinterpret_cast<uint8_t*>(room));
}

void Call::Send(std::string_view encoded) {
  if (!closed() && !status_) encoded.copy(OpenMessage(encoded.size()), encoded.size());
}

size_t Call::TakeOutput(std::span<char> room) {
  const size_t count = output_.view().copy(room.data(), room.size(), sent_);
  sent_ += count;
  // Moving the rest to the front costs no more than sending what it replaces did.
  if (sent_ >= unsent_bytes()) output_.DropFront(std::exchange(sent_, 0));
  Trim(output_);
  return count;
}

void Call::SendHeaders() {
  if (!closed() && !std::exchange(headers_sent_, true)) connection_->Respond(*this);
}

void Call::Finish(absl::Status status, Metadata trailers) {
  if (closed() || status_) return;
  status_ = std::move(status);
  trailers_ = std::move(trailers);
  headers_sent_ ? connection_->ResumeOutput(*this)
                : connection_->EndAtOnce(id_, *status_, trailers_);
}

void Call::Cancel() {
  if (closed()) return;
  if (!status_) status_ = absl::CancelledError("the call was cancelled");
  connection_->Reset(*this);
}

void Call::Abort(absl::Status why) {
  if (closed()) return;
  if (connection_->is_server()) return Finish(std::move(why));
  status_ = std::move(why);
  Cancel();
}

void Call::ResumeReading() {
  if (std::exchange(paused_, false) && !closed()) connection_->ServeSoon(*this);
}

void Call::MoveTo(net::Loop& loop, net::Task arrived) {
  if (!closed()) connection_->MoveTo(*this, loop, std::move(arrived));
}

bool Call::Parse(const ByteBuffer& bytes, google::protobuf::MessageLite& message) {
  google::protobuf::io::CodedInputStream input(
      reinterpret_cast<const uint8_t*>(bytes.view().data()), static_cast<int>(bytes.size()));
  if (message.MergeFromCodedStream(&input) && input.ConsumedEntireMessage()) return true;
  Abort(absl::InvalidArgumentError("the message is not a " + std::string(message.GetTypeName())));
  return false;
}

void Call::Serve() {
  if (std::exchange(has_opened_, false)) OnOpened();
  if (std::exchange(has_sent_, false)) OnSent();
  if (grant_ != nullptr && grant_->role() == security::Role::kNone) {
    // UNAUTHENTICATED tells the caller that nothing has run.
    has_had_message_ ? Cancel() : Finish(absl::UnauthenticatedError("the token has been revoked"));
  }
  while (!paused_ && !status_ && ReadMessage()) {
    prefix_.reset();
    room_bytes_ = 0;
    has_had_message_ = true;
    OnMessage(message_);
    message_.Clear();
  }
  input_.DropFront(status_ ? input_.size() : taken_);
  taken_ = 0;
  Trim(input_);
  Trim(message_);
  if (paused_ || status_ || has_ended_ || inflation_) return;
  if (std::exchange(reads_done_, false)) {
    if (prefix_ || !input_.empty()) return Abort(absl::InternalError("the last message is cut"));
    return OnReadsDone();
  }
  const auto window = static_cast<int64_t>(limits_.window_bytes);
  const int64_t missing = prefix_ ? prefix_->bytes - message_.size() : 0;
  if (credit_ < missing + window / 2) connection_->Grant(*this, missing + window - credit_);
}

bool Call::ReadMessage() {
  if (!prefix_) {
    if (input_.size() - taken_ < kPrefixBytes) return false;
    uint32_t length = 0;
    std::memcpy(&length, input_.data() + taken_ + 1, sizeof length);
    prefix_ = {input_.data()[taken_] != 0, ntohl(length)};
    taken_ += kPrefixBytes;
  }
  if (prefix_->bytes > limits_.message_bytes) {
    Abort(TooLarge(limits_.message_bytes));
    return false;
  }
  if (room_bytes_ < prefix_->bytes) {
    paused_ = !HasRoomFor(prefix_->bytes);
    if (paused_) return false;
    room_bytes_ = prefix_->bytes;
  }
  const std::string_view piece = input_.view().substr(taken_, prefix_->bytes - message_.size());
  message_.Append(piece);
  taken_ += piece.size();
  return message_.size() == prefix_->bytes && (!prefix_->compressed || Inflate());
}

// The size is known only afterwards, so it asks for more room each time that it runs out.
bool Call::Inflate() {
  if (inflation_ == nullptr) inflation_ = std::make_unique<Inflation>(message_);
  ByteBuffer& plain = inflation_->plain;
  for (const size_t end = plain.size() + kInflatedBytesPerTurn; plain.size() < end;) {
    if (plain.size() > limits_.message_bytes) {
      Abort(TooLarge(limits_.message_bytes));
      return false;
    }
    if (plain.size() > room_bytes_) {
      const size_t wanted = std::min(2 * plain.size(), limits_.message_bytes);
      paused_ = !HasRoomFor(wanted);
      if (paused_) return false;
      room_bytes_ = wanted;
    }
    const void* data = nullptr;
    if (int size = 0; inflation_->stream.Next(&data, &size)) {
      plain.Append({static_cast<const char*>(data), static_cast<size_t>(size)});
    } else if (inflation_->stream.ZlibErrorCode() < 0) {
      Abort(absl::InternalError("the message is not compressed with gzip or deflate"));
      return false;
    } else {
      message_.Swap(plain);
      inflation_.reset();
      return true;
    }
  }
  Post([this] {
    if (!closed()) connection_->ServeSoon(*this);
  });
  return false;
}

}  // namespace thermos::rpc
