#include "common/security/watched_files.h"

#include <glog/logging.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <iterator>
#include <utility>

#include "absl/time/clock.h"
#include "common/base/limits.h"
#include "common/base/quote.h"
#include "common/text/line_reader.h"

namespace thermos::security {
namespace {

// Several times a system's whole bundle of authorities.
constexpr size_t kMaxSecretFileBytes = kMiB;

// Half a tokens file would revoke the other half, and a new certificate may yet lack its key.
bool MayBeHalfWritten(const std::string& path) {
  constexpr absl::Duration kSettling = absl::Milliseconds(250);
  struct stat about{};
  return stat(path.c_str(), &about) == 0 &&
         absl::AbsDuration(absl::Now() - absl::TimeFromTimespec(about.st_ctim)) < kSettling;
}

}  // namespace

absl::StatusOr<std::string> ReadSecretFile(const std::string& path) {
  const auto cannot = [&path](const std::string& cause) {
    return absl::InvalidArgumentError("cannot read " + Quote(path) + ": " + cause);
  };
  struct stat about{};
  if (stat(path.c_str(), &about) != 0) return cannot(std::strerror(errno));
  if (!S_ISREG(about.st_mode)) return cannot("it is not a regular file");
  if (std::cmp_greater(about.st_size, kMaxSecretFileBytes)) return cannot("it is over 1 MiB");
  std::ifstream file(path, std::ios::binary);
  std::string text(about.st_size, '\0');
  file.read(text.data(), about.st_size);
  if (!file.is_open() || file.bad()) return cannot(std::strerror(errno));
  text.resize(file.gcount());
  absl::StatusOr<std::string> decoded = DecodeText(text);
  if (!decoded.ok()) return cannot(std::string(decoded.status().message()));
  return decoded;
}

WatchedFiles::WatchedFiles(std::vector<std::string> paths, Apply apply)
    : paths_(std::move(paths)), apply_(std::move(apply)) {}

absl::Status WatchedFiles::Load() {
  const std::lock_guard lock(mutex_);
  checked_at_ = SystemClock().Now();
  seen_ = ReadAll();
  return seen_.ok() ? apply_(*seen_) : seen_.status();
}

void WatchedFiles::ReloadIfChanged() {
  const std::unique_lock lock(mutex_, std::try_to_lock);
  const Instant now = SystemClock().Now();
  if (!lock || now - checked_at_ < kReloadInterval) return;
  checked_at_ = now;
  absl::StatusOr<std::vector<std::string>> texts = ReadAll();
  if (texts == seen_ || std::ranges::any_of(paths_, MayBeHalfWritten)) return;
  seen_ = std::move(texts);

  std::string names;
  for (const std::string& path : paths_) {
    if (!path.empty()) names += (names.empty() ? "" : ", ") + Quote(path);
  }
  if (const absl::Status status = seen_.ok() ? apply_(*seen_) : seen_.status(); status.ok()) {
    LOG(INFO) << "reloaded " << names;
  } else {
    LOG(WARNING) << "did not reload " << names << ", and goes on as before: " << status.message();
  }
}

absl::StatusOr<std::vector<std::string>> WatchedFiles::ReadAll() const {
  std::vector<std::string> texts;
  for (const std::string& path : paths_) {
    absl::StatusOr<std::string> text = path.empty() ? std::string() : ReadSecretFile(path);
    if (!text.ok()) return text.status();
    texts.push_back(*std::move(text));
  }
  return texts;
}

}  // namespace thermos::security
