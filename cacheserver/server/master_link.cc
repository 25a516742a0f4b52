#include "cacheserver/server/master_link.h"

#include <glog/logging.h>

#include <optional>
#include <utility>

#include "common/base/protocol.h"
#include "common/rpc/control_methods.h"
#include "common/text/address.h"

namespace thermos {
namespace {

// Three masters are usual.
constexpr size_t kMaxLearntMasters = 16;
// A master that the others have not named for this long is gone. They name it again if it returns.
constexpr Duration kForgetAfter = std::chrono::seconds(30);

}  // namespace

// The first heartbeat has only the protocol. A master of any version answers that without admitting
// the server, and no other is sent unless the two speak the same.
class MasterLink::MasterCall final : public rpc::Call {
 public:
  MasterCall(MasterLink& link, std::string address)
      : Call(kPeerLimits), link_(link), address_(std::move(address)) {}

  void Greet() {
    internal::Heartbeat greeting;
    greeting.set_protocol(kProtocol);
    Send(greeting);
  }

  void Offer(const internal::Heartbeat& heartbeat) {
    waiting_ = heartbeat;
    waiting_->set_protocol(kProtocol);
    OnSent();
  }

 private:
  void OnSent() override {
    if (greeted_ && waiting_ && unsent_bytes() == 0) Send(*std::exchange(waiting_, std::nullopt));
  }

  void OnMessage(ByteBuffer& bytes) override {
    internal::Directive directive;
    if (!Parse(bytes, directive)) return;
    if (greeted_) {
      const absl::Status status = link_.node_.OnDirective(directive);
      if (status.ok()) link_.Learn(directive);
      return link_.Note(address_, status);
    }
    greeted_ = directive.protocol() == kProtocol;
    if (greeted_) return OnSent();
    Abort(absl::FailedPreconditionError(
        ExplainProtocols("this server", kProtocol, "the master", directive.protocol())));
  }

  void OnClosed(const absl::Status& status) override {
    if (absl::IsUnauthenticated(status) || absl::IsPermissionDenied(status) ||
        absl::IsFailedPrecondition(status)) {
      link_.Note(address_, status);
    } else if (!absl::IsCancelled(status)) {
      link_.Note(address_, absl::UnavailableError(status.message()));
    }
  }

  MasterLink& link_;
  const std::string address_;
  bool greeted_ = false;
  std::optional<internal::Heartbeat> waiting_;
};

MasterLink::MasterLink(net::Loop& loop, Node& node, std::vector<std::string> addresses)
    : loop_(loop), node_(node), addresses_(std::move(addresses)) {
  for (const std::string& address : addresses_) masters_[address] = {};
}

MasterLink::~MasterLink() = default;

void MasterLink::Send(const internal::Heartbeat& heartbeat) {
  if (Master& current = masters_.at(addresses_[turn_]); current.call && current.call->closed()) {
    current.call = nullptr;
    turn_ = (turn_ + 1) % addresses_.size();
  }
  for (auto& [address, master] : masters_) {
    if (!calls_all_ && address != addresses_[turn_]) continue;
    if (!master.call || master.call->closed()) {
      master.call = std::make_shared<MasterCall>(*this, address);
      master.connection =
          rpc::Connection::Dial(loop_, address, rpc::kControlAttend.path, master.call);
      master.call->Greet();
    }
    master.call->Offer(heartbeat);
  }
}

void MasterLink::Learn(const internal::Directive& directive) {
  if (directive.masters().empty()) return;
  const Instant now = loop_.Now();
  calls_all_ = true;
  for (const std::string& address : directive.masters()) {
    if (const auto known = masters_.find(address); known != masters_.end()) {
      if (known->second.named_at != Instant::max()) known->second.named_at = now;
    } else if (masters_.size() < addresses_.size() + kMaxLearntMasters &&
               ParseHostPort(address).ok()) {
      masters_[address].named_at = now;
    }
  }
  std::erase_if(masters_, [&](const auto& entry) {
    const auto& [address, master] = entry;
    if (master.named_at >= now - kForgetAfter) return false;
    noted_.erase(address);
    return true;
  });
}

void MasterLink::Note(const std::string& address, const absl::Status& trouble) {
  const auto [noted, is_first] = noted_.try_emplace(address, trouble.code());
  if (!is_first && std::exchange(noted->second, trouble.code()) == trouble.code()) return;
  if (trouble.ok()) {
    LOG(INFO) << "registered with the master at " << address;
  } else if (absl::IsUnavailable(trouble)) {
    LOG(WARNING) << "cannot reach the master at " << address
                 << "; check --master and that it runs. Still trying. (" << trouble.message()
                 << ")";
  } else {
    LOG(WARNING) << "not registered with the master at " << address << ": " << trouble.message();
  }
}

}  // namespace thermos
