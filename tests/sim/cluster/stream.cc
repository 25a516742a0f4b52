#include "tests/sim/cluster/stream.h"

#include <array>
#include <string>
#include <utility>

namespace thermos {
namespace {

class SimStream;

enum Side { kCaller, kCallee };

struct Ends {
  Connection* connection = nullptr;
  std::array<SimLoop*, 2> loops{};
  std::array<SimStream*, 2> streams{};  // Null before it is accepted, and once it is closed.
};

// Has that end's loop run `action`, unless the end is closed by then.
void Tell(const std::shared_ptr<Ends>& ends, Side side, std::function<void(SimStream&)> action) {
  ends->loops[side]->Run([ends, side, action = std::move(action)] {
    if (ends->streams[side] != nullptr) action(*ends->streams[side]);
  });
}

class SimStream final : public net::Stream {
 public:
  SimStream(std::shared_ptr<Ends> ends, Side side) : ends_(std::move(ends)), side_(side) {
    ends_->streams[side_] = this;
    open_ = side == kCallee;
  }
  ~SimStream() override {
    // A crash breaks the connections itself, in an order that does not depend on addresses.
    if (ends_->loops[side_]->process().alive()) EndWrites();
    ends_->streams[side_] = nullptr;
  }

  bool Read(ByteBuffer& input, size_t bytes) override {
    input.Append(std::string_view(arrived_).substr(0, bytes));
    arrived_.erase(0, bytes);
    readable_ = !arrived_.empty();
    return readable_ || !has_ended_;
  }
  void EndWrites() override {
    Transmit([](SimStream& other) { other.OnEnd(); });
  }
  bool HasHungUp() const override { return has_ended_; }
  bool HasInput() const override { return !arrived_.empty(); }

  void OnWritable() {
    open_ = true;
    Flush();
    Notify();
  }
  void OnBroken() {
    Fail(open_ ? absl::UnavailableError("reset") : absl::NotFoundError("refused"));
    OnEnd();
  }

 private:
  void Write(std::string_view& bytes) override {
    Random& random = ends_->loops[side_]->process().world().random();
    while (!bytes.empty() && (side_ == kCallee || ends_->connection->writable())) {
      std::string piece(bytes.substr(0, random.Between(1, 4 * std::ssize(bytes))));
      bytes.remove_prefix(piece.size());
      Transmit([piece = std::move(piece)](SimStream& other) { other.OnBytes(piece); });
    }
  }

  void Transmit(const std::function<void(SimStream&)>& action) {
    Action message = std::bind_front(Tell, ends_, side_ == kCaller ? kCallee : kCaller, action);
    side_ == kCaller ? ends_->connection->Send(std::move(message))
                     : ends_->connection->Reply(std::move(message));
  }
  void OnBytes(const std::string& bytes) {
    if (has_ended_) return;
    arrived_ += bytes;
    readable_ = true;
    Notify();
  }
  void OnEnd() {
    has_ended_ = true;
    readable_ = open_;
    Notify();
  }

  const std::shared_ptr<Ends> ends_;
  const Side side_;
  std::string arrived_;
  bool has_ended_ = false;
};

}  // namespace

std::unique_ptr<net::Stream> Dial(Network& network, SimLoop& caller, StreamPort port) {
  const auto ends = std::make_shared<Ends>(Ends{.loops = {&caller, port.loop}});
  ends->connection = &network.Connect(
      caller.process(), port.loop != nullptr ? &port.loop->process() : nullptr,
      {.on_writable = [ends] { Tell(ends, kCaller, &SimStream::OnWritable); },
       .on_broken = [ends] { Tell(ends, kCaller, &SimStream::OnBroken); },
       .on_accepted =
           [ends, port] {
             port.loop->Run([ends, port] {
               port.accept(std::make_unique<SimStream>(ends, kCallee));
               if (ends->connection->broken()) Tell(ends, kCallee, &SimStream::OnBroken);
             });
           },
       .on_broken_at_callee = [ends] { Tell(ends, kCallee, &SimStream::OnBroken); }});
  return std::make_unique<SimStream>(ends, kCaller);
}

net::Dialer DialerOn(Network& network, SimLoop& caller) {
  return [&network, &caller](const std::string& address) {
    return Dial(network, caller, network.RedisPortAt(address));
  };
}

}  // namespace thermos
