// One connection through the door. Private to this folder.
#pragma once

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/rpc/door.h"
#include "common/rpc/frame_ends.h"
#include "common/rpc/ration.h"
#include "common/security/lobby.h"
#include "common/security/tls_session.h"

namespace thermos::rpc {

// What the connections of one door share.
struct Hall {
  security::CertificateSource certificates;  // Null for plaintext.
  Door::Receiver receiver;
  std::mutex mutex;
  std::map<std::string, std::shared_ptr<class Passage>> visitors;  // By what gRPC calls the peer.
  std::optional<security::Lobby> lobby;                            // If the server has tokens.
};

// Carries bytes both ways between a client and gRPC. It reads from one only when the other has
// taken all that was read before, so it holds little, and passes back-pressure on.
class Passage final : public Visitor, public std::enable_shared_from_this<Passage> {
 public:
  // Takes a non-blocking socket, which has entered the hall's lobby if there is one.
  Passage(Hall& hall, asio::io_context& io, int socket, std::string address);

  // On the thread that runs `io`, like all but the Visitor's methods.
  void Start();
  // From any thread once that one has ended.
  void Close();

  // Tells the client to make further calls on a new connection. From any thread.
  void SendGoaway();

  const std::string& address() const override { return address_; }
  bool may_be_peer() const override { return may_be_peer_; }
  void OnKnown() override;
  void OnRefused() override;

 private:
  using Descriptor = asio::posix::basic_stream_descriptor<asio::io_context::executor_type>;

  struct End {
    // Each leaves in its argument the bytes that it has read, or has not written. False at the end
    // of the stream or on an error.
    bool Read(std::span<char>& room);
    bool Write(std::string_view& bytes);

    Descriptor socket;
    std::optional<security::TlsSession> tls;
    bool awaits_input = false;
    bool awaits_room = false;
  };

  End& OtherThan(const End& end) { return &end == &client_ ? grpc_ : client_; }

  // Not before the client has sent something, so a silent one costs gRPC nothing.
  bool ConnectToGrpc();
  void CloseWhenBroken(End& end);
  // Takes the next bytes from `from`, once they have come and may pass.
  void Continue(End& from);
  void OnReadable(End& from);
  void Send(End& to, std::string_view bytes);

  Hall& hall_;
  const std::string address_;
  const asio::io_context::executor_type thread_;
  End client_;
  End grpc_;
  std::string name_;  // In the hall.
  bool may_be_peer_ = false;

  FrameEnds from_grpc_;
  bool owes_goaway_ = false;

  std::atomic<bool> known_;
  std::optional<Ration> ration_;  // For as long as it is in the lobby.
  std::string held_;              // Read, but beyond the ration.
  bool paused_ = false;           // For that reason.
};

}  // namespace thermos::rpc
