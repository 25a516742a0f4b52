#include "tests/sim/cluster/client.h"

#include <utility>

#include "tests/sim/cluster/master.h"
#include "tests/sim/cluster/server.h"

namespace thermos {

SimClient::SimClient(Network& network, std::string name, const RouterOptions& options)
    : Process(network.world(), std::move(name)), network_(network), router_(options, *this) {
  for (size_t index = 0; index < network_.masters.size(); ++index) WatchMaster(index);
  Every(Router::kTickInterval, [this] {
    if (router_.idle()) return;
    router_.Tick();
    CarryOutActions();
  });
}

void SimClient::Submit(v1::BatchRequest batch, Duration timeout,
                       std::function<void(v1::BatchResponse&&)> done) {
  router_.Submit(std::move(batch), Now() + timeout, std::move(done));
  CarryOutActions();
}

void SimClient::OnMap(const v1::SlotMap& map) {
  router_.OnMap(map);
  CarryOutActions();
}

void SimClient::WatchMaster(size_t index) {
  SimMaster* const master = network_.masters[index];
  const auto on_writable = [this, master, index] {
    Connection* const connection = std::exchange(unasked_[index], nullptr);
    if (connection == nullptr) return;
    connection->Send([this, master, connection] { master->OnWatch(*this, *connection); });
  };
  unasked_[index] =
      &network_.Connect(*this, master, {on_writable, [this, index] { WatchMaster(index); }});
}

void SimClient::Open(StreamId id, const std::string& address) {
  const auto on_writable = [this, id] {
    if (!std::exchange(streams_.at(id).opened, true)) router_.OnOpened(id);
    Write(id);
    CarryOutActions();
  };
  const auto on_broken = [this, id] {
    router_.OnClosed(id, "the connection broke");
    CarryOutActions();
  };
  SimServer* const server = network_.ServerAt(address);
  streams_[id] = {&network_.Connect(*this, server, {on_writable, on_broken}), server};
}

void SimClient::Write(StreamId id) {
  const Stream& stream = streams_.at(id);
  const auto send = [&](const v1::BatchRequest& batch) {
    stream.connection->Send([this, id, batch] { Serve(id, batch); });
  };
  while (stream.connection->writable() && router_.TakeBatch(id, send)) {
  }
}

// The server's end of the stream.
void SimClient::Serve(StreamId id, const v1::BatchRequest& batch) {
  Stream& stream = streams_.at(id);
  const auto respond = [this, id, &stream](v1::BatchResponse&& response) {
    stream.connection->Reply([this, id, response = std::move(response)]() mutable {
      router_.OnResponse(id, std::move(response));
      CarryOutActions();
    });
  };
  if (stream.served == nullptr) stream.served = &stream.server->OpenKvStream();
  stream.served->Add(batch, kMaxPatience, respond);
}

void SimClient::CarryOutActions() {
  RouterActions actions = router_.TakeActions();
  for (const StreamId id : actions.close) {
    if (streams_.contains(id)) streams_.at(id).connection->Break();
  }
  for (const RouterActions::Open& open : actions.open) Open(open.stream, open.address);
  for (const StreamId id : actions.wake) Write(id);
  for (FinishedCall& call : actions.finished) call.done(std::move(call.response));
}

}  // namespace thermos
