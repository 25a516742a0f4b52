#include "client/kvctl/local/daemon.h"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <fstream>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/kvctl/files/files.h"

namespace thermos::kvctl {
namespace {

// Freeing hundreds of gigabytes takes the kernel some seconds.
constexpr int kEndTimeoutMillis = 60'000;

std::string FirstLine(const std::string& path) {
  std::ifstream file(path);
  std::string line;
  std::getline(file, line);
  return line;
}

// Empty if there is no such process.
std::string BirthOf(pid_t pid) {
  constexpr size_t kStartTimeField = 20;  // Counted from the bracket that ends the name.
  const std::string stat = FirstLine(absl::StrCat("/proc/", pid, "/stat"));
  if (stat.empty()) return "";
  const std::vector<std::string> fields = absl::StrSplit(stat.substr(stat.rfind(')')), ' ');
  return FirstLine("/proc/sys/kernel/random/boot_id") + "+" + fields.at(kStartTimeField);
}

// Refers to the daemon and to no other process, or to none if it is gone.
class Handle {
 public:
  explicit Handle(const Daemon& daemon)
      : descriptor_(static_cast<int>(syscall(SYS_pidfd_open, daemon.pid, 0))),
        gone_(descriptor_ < 0 || BirthOf(daemon.pid) != daemon.birth) {}
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() {
    if (descriptor_ >= 0) close(descriptor_);
  }

  bool EndsWithin(int millis) const {
    pollfd ended = {.fd = descriptor_, .events = POLLIN};
    return gone_ || TEMP_FAILURE_RETRY(poll(&ended, 1, millis)) == 1;
  }

  bool Kill(int signal) const {
    return gone_ || syscall(SYS_pidfd_send_signal, descriptor_, signal, nullptr, 0) == 0 ||
           errno == ESRCH;
  }

 private:
  const int descriptor_;
  const bool gone_;
};

}  // namespace

absl::StatusOr<Daemon> Daemon::Start(std::vector<std::string> command,
                                     const std::filesystem::path& log) {
  // Without it, a process could be started and never stopped.
  const int probe = static_cast<int>(syscall(SYS_pidfd_open, getpid(), 0));
  if (probe < 0) return SystemError("`kvctl local` needs pidfd_open, of Linux 5.3");
  close(probe);

  posix_spawn_file_actions_t files;
  posix_spawnattr_t attributes;
  posix_spawn_file_actions_init(&files);
  posix_spawnattr_init(&attributes);
  const absl::Cleanup destroy = [&] {
    posix_spawn_file_actions_destroy(&files);
    posix_spawnattr_destroy(&attributes);
  };
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, log.c_str(),
                                   O_WRONLY | O_CREAT | O_APPEND, 0644);
  posix_spawn_file_actions_adddup2(&files, STDOUT_FILENO, STDERR_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

  std::vector<char*> argv;
  argv.reserve(command.size() + 1);
  for (std::string& word : command) argv.push_back(word.data());
  argv.push_back(nullptr);
  pid_t pid = 0;
  errno = posix_spawnp(&pid, argv[0], &files, &attributes, argv.data(), environ);
  if (errno != 0) return SystemError("cannot start " + command[0]);
  return Daemon{pid, BirthOf(pid)};
}

bool Daemon::IsRunning() const { return !Handle(*this).EndsWithin(0); }

absl::Status Daemon::Kill(int signal) const {
  const Handle handle(*this);
  return handle.Kill(signal) ? absl::OkStatus()
                             : SystemError(absl::StrCat("cannot end process ", pid));
}

absl::Status Daemon::AwaitEnd() const {
  if (Handle(*this).EndsWithin(kEndTimeoutMillis)) return absl::OkStatus();
  return absl::DeadlineExceededError(
      absl::StrCat("process ", pid, " was told to end, but is still there"));
}

}  // namespace thermos::kvctl
