#include "client/channel/stream_driver.h"

#include <glog/logging.h>

#include <utility>

#include "client/channel/convert.h"

namespace thermos::rpc {

StreamBase::StreamBase() : driver_(std::make_unique<StreamDriver>(*this)) {}
StreamBase::~StreamBase() = default;
void StreamBase::Wake() { driver_->Wake(); }
void StreamBase::PauseReading() { driver_->SetPaused(true); }
void StreamBase::ResumeReading() { driver_->SetPaused(false); }
void StreamBase::Finish(absl::Status status) { driver_->Finish(std::move(status)); }
void StreamBase::Cancel() { driver_->Cancel(); }

void StreamDriver::Start(const std::shared_ptr<StreamBase>& stream, std::unique_ptr<CallEnd> call,
                         Queue& queue) {
  StreamDriver& driver = *stream->driver_;
  queue.Track(driver);
  const Lock lock(driver.mutex_);
  CHECK(driver.queue_ == nullptr) << "a stream serves for one call";
  driver.self_ = stream;
  driver.call_ = std::move(call);
  driver.queue_ = &queue;
  driver.reading_ = true;
  driver.call_->Open(driver.opened_, driver.done_);
  if (driver.cancelled_) driver.call_->Cancel();
}

void StreamDriver::Wake() {
  Lock lock(mutex_);
  WriteWhileFree(lock);
}

void StreamDriver::SetPaused(bool paused) {
  const Lock lock(mutex_);
  paused_ = paused;
  ReadIfFree();
}

void StreamDriver::Finish(absl::Status status) {
  Lock lock(mutex_);
  if (!finish_) finish_ = std::move(status);
  WriteWhileFree(lock);
}

void StreamDriver::Cancel() {
  const Lock lock(mutex_);
  if (std::exchange(cancelled_, true)) return;
  broken_ = true;
  writable_ = false;
  if (call_ != nullptr) call_->Cancel();
  ReadIfFree();
}

void StreamDriver::OnOpened(bool ok) {
  Lock lock(mutex_);  // Start may still hold it.
  lock.unlock();
  if (ok) {
    stream_.OnOpened();
  } else {
    call_->EndReads();
  }
  lock.lock();
  writable_ = ok && !broken_ && !over_;
  WriteWhileFree(lock);
  EndReadingTurn(std::move(lock), ok);
}

void StreamDriver::OnRead(bool ok) {
  if (ok) {
    ok = Deliver();
  } else if (call_->EndReads()) {
    stream_.OnReadsDone();
  }
  Lock lock(mutex_);
  EndReadingTurn(std::move(lock), ok);
}

void StreamDriver::OnWritten(bool ok) {
  Lock lock(mutex_);
  writing_ = false;
  const std::shared_ptr<StreamBase> alive = self_;
  if (ok) {
    WriteWhileFree(lock);
  } else {
    broken_ = true;
    writable_ = false;
    ReadIfFree();
  }
  CloseIfOver(std::move(lock));
}

void StreamDriver::OnDone(bool /*ok*/) {
  Lock lock(mutex_);
  over_ = true;
  readable_ = writable_ = false;
  CloseIfOver(std::move(lock));
}

bool StreamDriver::Deliver() {
  if (const Lock lock(mutex_); cancelled_) return true;
  absl::Status status;
  stream_.Receive([&](google::protobuf::MessageLite& message) {
    status = Parse(incoming_, message);
    return status.ok();
  });
  if (status.ok()) return true;
  malformed_ = status;
  call_->is_server() ? Finish(status) : Cancel();
  return !call_->is_server();  // A client learns the end by reading.
}

void StreamDriver::EndReadingTurn(Lock lock, bool more) {
  reading_ = false;
  readable_ = more && !over_;
  ReadIfFree();
  CloseIfOver(std::move(lock));
}

void StreamDriver::ReadIfFree() {
  if (!readable_ || reading_ || (paused_ && !broken_)) return;
  reading_ = true;
  incoming_.Clear();
  call_->Read(incoming_, read_.tag());
}

void StreamDriver::WriteWhileFree(Lock& lock) {
  woken_ = true;
  if (producing_) return;
  producing_ = true;
  while (woken_ && writable_ && !writing_) {
    woken_ = false;
    writing_ = true;  // Already, because the write may complete before the lock is back.
    const std::optional<absl::Status> finish = finish_;
    lock.unlock();

    grpc::ByteBuffer bytes;
    stream_.Produce([&](const auto& message) { bytes = Serialize(message); });
    const bool has_message = bytes.Valid();
    if (has_message) {
      call_->Write(bytes, written_.tag());
    } else if (finish) {
      call_->EndWrites(*finish, written_.tag());
    }

    lock.lock();
    if (has_message) continue;
    if (finish) {
      writable_ = false;
    } else {
      writing_ = false;
    }
  }
  producing_ = false;
  if (over_) produced_.notify_all();
}

void StreamDriver::CloseIfOver(Lock held) {
  if (!over_) return;
  const std::shared_ptr<StreamBase> alive = self_;
  Lock lock = std::move(held);  // Declared after `alive`, so that it is released first.
  // Another thread may be in NextMessage, which does not block.
  produced_.wait(lock, [this] { return !producing_; });
  if (reading_ || writing_ || call_ == nullptr) return;

  std::unique_ptr<CallEnd> call = std::move(call_);
  self_.reset();
  lock.unlock();
  stream_.OnClosed(malformed_.ok() ? call->status() : malformed_);
  call.reset();
  queue_->Untrack(*this);
  queue_->Leave();
}

}  // namespace thermos::rpc
