#include "common/process/server_flags.h"

#include <gflags/gflags.h>
#include <glog/logging.h>

#include <string>

#include "common/base/quote.h"
#include "common/process/flags.h"
#include "common/process/program.h"
#include "common/process/resources.h"
#include "common/text/byte_size.h"

DEFINE_int32(threads, 0,
             "Event loops that serve requests; 0 for the cores that the process may use.");
DEFINE_string(advertise_host, "",
              "The name or IP address at which others reach this server, if it is not the host "
              "that it listens on.");
DEFINE_int32(
    advertise_port, 0,
    "The port at which others reach --listen, behind NAT or a mapped port; 0 for its own.");
DEFINE_string(max_memory, "",
              "The memory that this process has, such as 512mb or 4GiB; by default three quarters "
              "of the cgroup's limit or of the machine's memory.");

namespace thermos {

void WarnOfUnknownVariables() {
  for (const std::string& name : UnknownVariables()) {
    const bool for_kvctl =
        name == "THERMOS_MASTER" || name == "THERMOS_TOKEN" || name == "THERMOS_TOKEN_FILE";
    LOG_IF(WARNING, !for_kvctl) << "the variable " << Quote(name)
                                << " has no effect: this program has no such flag; see --help";
  }
}

int ThreadsFromFlags() {
  constexpr int kMaxThreads = 1024;  // More is surely a mistake.
  if (FLAGS_threads < 0 || FLAGS_threads > kMaxThreads) {
    ExitWithUsageError("--threads must be from 1 to " + std::to_string(kMaxThreads) +
                       ", or 0 for the cores that the process may use");
  }
  return FLAGS_threads == 0 ? UsableCores() : FLAGS_threads;
}

size_t MaxMemoryFromFlags() {
  const uint64_t limit = FLAGS_max_memory.empty()
                             ? DefaultMemoryBytes(UsableMemoryBytes())
                             : FlagOrExit("max_memory", ParseByteSize(FLAGS_max_memory));
  if (limit < kMinServerMemoryBytes) {
    ExitWithUsageError("--max_memory: must be at least 96mb; the process needs 64mb for itself");
  }
  return limit;
}

HostPort AdvertisedAddressFromFlags(const HostPort& listen) {
  return FlagOrExit(FLAGS_advertise_host.empty() ? "listen" : "advertise_host",
                    AdvertisedAddress(listen, FLAGS_advertise_host));
}

uint16_t AdvertisedPortOrExit(std::string_view flag, int value, uint16_t listening) {
  if (value < 0 || value > UINT16_MAX) {
    ExitWithUsageError("--" + std::string(flag) +
                       ": must be from 1 to 65535, or 0 for the port that it listens on");
  }
  return value == 0 ? listening : static_cast<uint16_t>(value);
}

}  // namespace thermos
