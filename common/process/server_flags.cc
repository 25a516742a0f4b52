#include "common/process/server_flags.h"

#include <gflags/gflags.h>

#include <string>

#include "common/process/program.h"
#include "common/process/resources.h"

DEFINE_int32(threads, 0, "Threads that serve requests; 0 for the cores that the process may use.");
DEFINE_string(advertise_host, "",
              "The name or IP address at which others reach this server, if it is not the host "
              "that it listens on.");

namespace thermos {

int ThreadsFromFlags() {
  constexpr int kMaxThreads = 1024;  // More is surely a mistake.
  if (FLAGS_threads < 0 || FLAGS_threads > kMaxThreads) {
    ExitWithUsageError("--threads must be from 1 to " + std::to_string(kMaxThreads) +
                       ", or 0 for the cores that the process may use");
  }
  return FLAGS_threads == 0 ? UsableCores() : FLAGS_threads;
}

HostPort AdvertisedAddressFromFlags(const HostPort& listen) {
  return FlagOrExit(FLAGS_advertise_host.empty() ? "listen" : "advertise_host",
                    AdvertisedAddress(listen, FLAGS_advertise_host));
}

}  // namespace thermos
