// A seed picks the coding, the numbers of servers, groups and loops, the settings, the latency, the
// disk log, a memory limit and the kinds of fault. Blocks have 128 or 256 bytes, so that a hundred
// keys make many stripes. A seed gives the same run until the code changes. A run checks:
//
// - Each key's history is linearizable. A write of unknown outcome may apply once, at any later
//   time, or never. A refused one never shows. An expiry is on time and is never undone.
// - The history of each family of keys in transactions is strictly serializable. With one master,
//   no client sees a pipeline's writes out of order.
// - Once the faults end, the cluster becomes healthy and settled, holds no intent, and answers for
//   every key.
// - The audit passes, before each fault and at the end.
//
// With Damage::kAny, the cluster must heal and pass the last audit, and no read may show a value
// that was not written to its key. SCAN, reads from backups and the prefix that `async` keeps are
// checked only in scenarios. No process is ever paused in the middle of a call.
#include "tests/sim/random/random_run.h"

#include <sanitizer/common_interface_defs.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <string>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/sim/cluster/sim_cluster.h"
#include "tests/sim/random/nemesis.h"
#include "tests/sim/random/workload.h"

namespace thermos {
namespace {

// While one exists, a process that dies names the seed.
class LastWords {
 public:
  LastWords(uint64_t seed, Damage damage)
      : text_(absl::StrCat("seed ", seed, " did not pass; replay it with: thermos-sim --seeds=",
                           seed, damage == Damage::kAny ? " --lose_data" : "", " --verbose\n")) {
    current = this;
    for (size_t i = 0; i < kSignals.size(); ++i) former_[i] = std::signal(kSignals[i], OnSignal);
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_set_death_callback(Say);
#endif
  }

  ~LastWords() {
    for (size_t i = 0; i < kSignals.size(); ++i) std::signal(kSignals[i], former_[i]);
    current = nullptr;
  }

 private:
  static constexpr std::array kSignals = {SIGABRT, SIGSEGV, SIGFPE, SIGTERM, SIGINT};

  static void Say() {
    if (current != nullptr)
      std::ignore = write(STDERR_FILENO, current->text_.data(), current->text_.size());
  }

  static void OnSignal(int signal) {
    Say();
    std::signal(signal, SIG_DFL);
    std::raise(signal);
  }

  static inline const LastWords* current = nullptr;
  const std::string text_;
  std::array<void (*)(int), kSignals.size()> former_{};
};

SimOptions ChooseOptions(Random& random) {
  // Wide groups cost time in the square of their size, so they are rare.
  const auto [k, m] =
      random.OneIn(40)
          ? random.Among<std::pair<int, int>>({{12, 3}, {8, 2}, {6, 3}, {1, 0}, {3, 0}})
          : random.Among<std::pair<int, int>>({{1, 1},
                                               {1, 2},
                                               {2, 1},
                                               {2, 2},
                                               {2, 2},
                                               {2, 3},
                                               {3, 1},
                                               {3, 2},
                                               {3, 2},
                                               {3, 2},
                                               {3, 3},
                                               {4, 2}});
  return {.data_shards = k,
          .parity_shards = m,
          .spare_servers = random.Among({0, 0, 1, 2}),
          .masters = random.Among({0, 0, 2, 3}),
          .groups = random.Among({1, 1, 2, 3}),
          .clients = 2,
          .router = {.early_batch_operations = random.Among<size_t>({1, 16})},
          .loops = random.Among({1, 2, 3}),
          .unequal_loops = random.OneIn(2),
          .block_bytes = random.Among({128U, 128U, 256U}),
          .settings = {.sync = random.Among({SyncMode::kSemi, SyncMode::kFull}),
                       .hot_fraction = random.Among({0.0, 0.1, 0.1, 0.3, 0.7}),
                       .failure_timeout = random.Among({200ms, 300ms}),
                       .lease = random.Among({80ms, 250ms})},
          .wal = random.Among(
              {WalMode::kOff, WalMode::kOff, WalMode::kAsync, WalMode::kSync, WalMode::kSync}),
          .log_file_bytes = random.Among({256U, 1024U, 8192U}),
          .latency = random.Among<Duration>({200us, 1ms, 4ms}),
          .seed = random.Bits()};
}

}  // namespace

void RunSeed(uint64_t seed, std::ostream* trace, Damage damage) {
  const LastWords last_words(seed, damage);
  Random random(seed);
  SimOptions options = ChooseOptions(random);
  options.trace = trace;
  if (random.OneIn(4)) {
    options.max_bytes = 512 * kKiB;
    if (random.OneIn(3)) options.settings.eviction = Eviction::kAllKeysLru;
  }
  if (damage == Damage::kAny) {
    options.settings.accept_loss_after = random.Among({1ms, 300ms});
    if (random.OneIn(3)) options.settings.sync = SyncMode::kAsync;
  }
  SimCluster cluster(options);
  Workload workload(cluster);
  Nemesis nemesis(cluster, workload, damage);
  for (int64_t faults = random.Between(4, 20); faults > 0; --faults) {
    nemesis.Strike();
    cluster.AuditPages();
  }
  cluster.RunFor(random.UpTo(2 * options.settings.failure_timeout));
  nemesis.Relent();
  cluster.RunFor(random.UpTo(options.settings.failure_timeout));
  workload.Stop();
  cluster.RunUntilHealthy();
  workload.ReadEveryKey();
  damage == Damage::kTolerable ? workload.CheckLinearizable() : workload.CheckNothingInvented();
}

}  // namespace thermos
