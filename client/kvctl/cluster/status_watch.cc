#include "client/kvctl/cluster/status_watch.h"

#include <thread>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/time/time.h"

namespace thermos::kvctl {
namespace {

// Short enough that a person notices no delay, and long enough not to load the master.
constexpr auto kPollInterval = std::chrono::milliseconds(50);

std::string Describe(const absl::StatusOr<v1::ClusterStatus>& status) {
  if (!status.ok()) return std::string(status.status().message());
  std::string text = absl::StrCat("the cluster is ", StateName(*status),
                                  status->settled() ? "" : " and has not settled");
  for (const std::string& problem : status->problems()) absl::StrAppend(&text, "\n  ", problem);
  return text;
}

}  // namespace

std::string StateName(const v1::ClusterStatus& status) {
  return absl::AsciiStrToLower(v1::ClusterStatus::State_Name(status.state()));
}

absl::StatusOr<v1::ClusterStatus> AwaitStatus(
    AdminClient& admin, std::chrono::milliseconds timeout,
    absl::FunctionRef<absl::StatusOr<bool>(const v1::ClusterStatus*)> reached) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  while (true) {
    absl::StatusOr<v1::ClusterStatus> status = admin.GetStatus();
    if (absl::IsUnauthenticated(status.status())) return status;
    const absl::StatusOr<bool> done = reached(status.ok() ? &*status : nullptr);
    if (!done.ok()) return done.status();
    if (*done) return status;
    if (std::chrono::steady_clock::now() >= deadline) {
      return absl::DeadlineExceededError(
          absl::StrCat("gave up after ", absl::FormatDuration(absl::FromChrono(timeout)), ": ",
                       Describe(status)));
    }
    std::this_thread::sleep_for(kPollInterval);
  }
}

}  // namespace thermos::kvctl
