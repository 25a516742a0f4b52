#include "tests/sim/cluster/kv_stream.h"

#include <glog/logging.h>

#include <string>
#include <utility>

namespace thermos {

class KvStream::Batch final : public KvBatch {
 public:
  Batch(KvStream& stream, const v1::BatchRequest& request, Duration patience, Done done)
      : stream_(stream),
        request_(request.SerializeAsString()),
        patience_(patience),
        done_(std::move(done)),
        charge_(stream.memory_, stream.loop_) {}

  bool has_run() const { return has_run_; }
  bool answered() const { return answered_; }

  void StartOnce() {
    if (std::exchange(started_, true)) return;
    deadline_ = stream_.loop_.Now() + patience_;
    CHECK_EQ(Parse(request_, v1::Operation::KIND_NOT_SET, /*may_write=*/true), absl::OkStatus());
    operations().empty() ? OnAnswered() : stream_.backend_.Run(*this);
  }

  void Respond() {
    const std::string_view encoded = FinishResponse();
    v1::BatchResponse response;
    CHECK(response.ParseFromArray(encoded.data(), encoded.size()));
    done_(std::move(response));
  }

 private:
  std::string_view caller_address() const override { return "client:1"; }
  Instant deadline() const override { return deadline_; }
  bool CallerHasGone() const override { return false; }
  bool Reserve(size_t bytes) override { return charge_.TryRaiseTo(bytes); }
  void OnRan() override {
    has_run_ = true;
    stream_.loop_.Defer([&stream = stream_] { stream.Advance(); });
  }
  void OnAnswered() override {
    answered_ = true;
    OnRan();
  }

  KvStream& stream_;
  const std::string request_;
  const Duration patience_;
  const Done done_;
  net::ClientCharge charge_;
  Instant deadline_;
  bool started_ = false;
  bool has_run_ = false;
  bool answered_ = false;
};

KvStream::KvStream(SimLoop& loop, KvBackend& backend, net::ClientMemory& memory)
    : loop_(loop), backend_(backend), memory_(memory) {}

KvStream::~KvStream() = default;

void KvStream::Add(const v1::BatchRequest& request, Duration patience, Done done) {
  batches_.push_back(std::make_unique<Batch>(*this, request, patience, std::move(done)));
  loop_.Run([this] { Advance(); });
}

void KvStream::Advance() {
  for (const std::unique_ptr<Batch>& batch : batches_) {
    batch->StartOnce();
    if (!batch->has_run()) break;
  }
  for (; !batches_.empty() && batches_.front()->answered(); batches_.pop_front()) {
    batches_.front()->Respond();
  }
}

}  // namespace thermos
