#include "common/rpc/door.h"

#include <asio/executor_work_guard.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>
#include <deque>
#include <thread>
#include <utility>
#include <vector>

#include "common/process/ticker.h"
#include "common/rpc/passage.h"

namespace thermos::rpc {
namespace {

// Deals the connections out to its threads in turn.
class RelayingDoor final : public Door {
 public:
  RelayingDoor(int threads, const security::ServerSecurity& security) {
    for (int i = 0; i < threads; ++i) {
      // Asio takes its descriptors at the first use, and throws if there are none by then.
      const asio::steady_timer first_use(contexts_.emplace_back(1));
    }
    hall_.certificates = security.identity.certificates;
    if (security.tokens != nullptr) hall_.lobby.emplace();
  }
  ~RelayingDoor() override { Stop(); }

  void Open(Listener& listener, Receiver receiver) override {
    hall_.receiver = std::move(receiver);
    for (asio::io_context& io : contexts_) {
      threads_.emplace_back([&io] {
        NameThisThread("grpc-door");
        const auto work = asio::make_work_guard(io);
        io.run();
      });
    }
    listener.Open(std::bind_front(&RelayingDoor::Welcome, this),
                  hall_.lobby ? &*hall_.lobby : nullptr);
  }

  void SendGoaways() override {
    const std::lock_guard lock(hall_.mutex);
    for (const auto& [name, passage] : hall_.visitors) passage->SendGoaway();
  }

  void Stop() override {
    for (asio::io_context& io : contexts_) io.stop();
    for (std::thread& thread : std::exchange(threads_, {})) thread.join();
    // gRPC does not shut down while it has a write that nobody reads.
    std::unique_lock lock(hall_.mutex);
    const auto passages = hall_.visitors;
    lock.unlock();
    for (const auto& [name, passage] : passages) passage->Close();
  }

  std::shared_ptr<Visitor> Find(const std::string& peer) override {
    const std::lock_guard lock(hall_.mutex);
    const auto found = hall_.visitors.find(peer);
    return found == hall_.visitors.end() ? nullptr : found->second;
  }

 private:
  void Welcome(int socket, std::string address) {
    if (hall_.lobby) hall_.lobby->Enter(socket);
    asio::io_context& io = contexts_[accepted_++ % contexts_.size()];
    asio::post(io, [passage = std::make_shared<Passage>(hall_, io, socket, std::move(address))] {
      passage->Start();
    });
  }

  std::deque<asio::io_context> contexts_;  // First, since the sockets below belong to them.
  Hall hall_;
  size_t accepted_ = 0;
  std::vector<std::thread> threads_;
};

}  // namespace

std::unique_ptr<Door> Door::Create(int threads, const security::ServerSecurity& security) {
  return std::make_unique<RelayingDoor>(threads, security);
}

}  // namespace thermos::rpc
