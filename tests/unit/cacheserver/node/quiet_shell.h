// A shell for tests that call a node themselves.
#pragma once

#include "cacheserver/node/node.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

class QuietShell : public NodeShell {
 protected:
  ~QuietShell() = default;

 private:
  void WakeStream(size_t /*loop*/, const PeerStreamId& /*stream*/) override {}
  void OnStreamsChanged(size_t /*loop*/) override {}
  void Post(size_t /*loop*/, std::function<void()> /*task*/) override {}
  void Call(size_t /*loop*/, absl::FunctionRef<void()> task) override { task(); }
  void WakeWork(size_t /*loop*/) override {}
  void Compute(std::function<void()> task) override { task(); }
  void WakeLeases() override {}
  void WakeTicker() override {}
  void WakeLogSaver() override {}
  void WakeDiskTasks() override {}
  void SendHeartbeat(internal::Heartbeat /*heartbeat*/) override {}
};

}  // namespace thermos
