// Between gRPC's types and the project's. Private to this folder.
#pragma once

#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/status.h>

#include <string>

#include "absl/status/status.h"
#include "google/protobuf/message_lite.h"

namespace thermos::rpc {

using MessageTraits = grpc::SerializationTraits<google::protobuf::MessageLite>;

inline grpc::ByteBuffer Serialize(const google::protobuf::MessageLite& message) {
  grpc::ByteBuffer bytes;
  bool owned = false;
  // Fails only at 2 GiB, and no message is made larger than kMaxMessageBytes.
  MessageTraits::Serialize(message, &bytes, &owned);
  return bytes;
}

// Consumes `bytes`.
inline absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::MessageLite& message) {
  if (MessageTraits::Deserialize(&bytes, &message).ok()) return absl::OkStatus();
  return absl::InvalidArgumentError("the message is not a " + std::string(message.GetTypeName()));
}

inline grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), std::string(status.message())};
}

}  // namespace thermos::rpc
