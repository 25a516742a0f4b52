#include "tests/sim/disk/directory.h"

#include <algorithm>
#include <utility>

#include "common/base/saturating.h"

namespace thermos {
namespace {

// As small as the simulator's blocks are.
constexpr size_t kSectorBytes = 48;

template <typename Names>
void Rebind(Names& names, const Names& change) {
  for (const auto& [name, inode] : change) {
    names.erase(name);
    if (inode) names[name] = inode;
  }
}

}  // namespace

class SimDirectory::OpenFile final : public File {
 public:
  OpenFile(SimDirectory& directory, std::string name)
      : directory_(directory), name_(std::move(name)), inode_(directory.names_.at(name_)) {}

  absl::StatusOr<uint64_t> Size() override { return inode_->cached.size(); }

  absl::Status Read(uint64_t offset, std::span<char> out) override {
    if (directory_.reads_per_failure_ && directory_.random_.OneIn(*directory_.reads_per_failure_)) {
      return absl::UnavailableError("cannot read " + directory_.PathOf(name_) + ": I/O error");
    }
    if (offset + out.size() > inode_->cached.size()) {
      return absl::DataLossError(directory_.PathOf(name_) + " is cut short");
    }
    inode_->cached.copy(out.data(), out.size(), offset);
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::string_view bytes) override {
    const uint64_t taken = taken_bytes();
    const bool fits = directory_.fault_ != Fault::kFull || offset + bytes.size() <= taken;
    if (!fits) bytes = bytes.substr(0, directory_.random_.Between(0, bytes.size()));
    Make({offset, std::string(bytes)});
    SetTakenBytes(std::max<uint64_t>(taken, offset + bytes.size()));
    directory_.bytes_written_[name_] += bytes.size();
    if (fits) return absl::OkStatus();
    return absl::ResourceExhaustedError("cannot write " + directory_.PathOf(name_) + ": no space");
  }

  absl::Status Truncate(uint64_t size) override {
    const uint64_t taken = taken_bytes();
    Make({size, std::nullopt});
    SetTakenBytes(taken);
    return absl::OkStatus();
  }

  // Half of the time the file system cannot.
  void Discard(uint64_t offset, uint64_t size) override {
    if (directory_.random_.OneIn(2)) Make({offset, std::string(size, '\0')});
  }

  absl::Status Sync() override {
    directory_.CountCall();
    if (directory_.fault_ == Fault::kSyncsFail) {
      directory_.Tear(*inode_);
      return absl::UnavailableError("cannot sync " + directory_.PathOf(name_) + ": I/O error");
    }
    for (const Change& change : std::exchange(inode_->unsynced, {})) change.ApplyTo(inode_->synced);
    return absl::OkStatus();
  }

 private:
  uint64_t taken_bytes() const { return SaturatingSub(inode_->cached.size(), inode_->hole_bytes); }
  void SetTakenBytes(uint64_t bytes) {
    inode_->hole_bytes = SaturatingSub(inode_->cached.size(), bytes);
  }

  void Make(Change change) {
    directory_.CountCall();
    change.ApplyTo(inode_->cached);
    inode_->unsynced.push_back(std::move(change));
  }

  SimDirectory& directory_;
  const std::string name_;
  const std::shared_ptr<Inode> inode_;
};

void SimDirectory::Change::ApplyTo(std::string& contents) const {
  if (!bytes) return contents.resize(offset);
  if (bytes->empty()) return;
  contents.resize(std::max<size_t>(contents.size(), offset + bytes->size()));
  contents.replace(offset, bytes->size(), *bytes);
}

void SimDirectory::Tear(Inode& inode) {
  const int64_t lost_one_in = random_.Among({1, 2, 8, 1000});
  for (const Change& change : std::exchange(inode.unsynced, {})) {
    if (!change.bytes && !random_.OneIn(lost_one_in)) change.ApplyTo(inode.synced);
    for (size_t at = 0; change.bytes && at < change.bytes->size(); at += kSectorBytes) {
      if (random_.OneIn(lost_one_in)) continue;
      Change{change.offset + at, change.bytes->substr(at, kSectorBytes)}.ApplyTo(inode.synced);
    }
  }
}

void SimDirectory::LosePower() {
  calls_left_.reset();
  for (const Names& change : std::exchange(unsynced_names_, {})) {
    if (random_.OneIn(2)) Rebind(synced_names_, change);
  }
  names_ = synced_names_;
  for (const auto& [name, inode] : names_) {
    Tear(*inode);
    inode->cached = inode->synced;
  }
}

void SimDirectory::CountCall() {
  if (calls_left_ && --*calls_left_ <= 0) throw PowerIsCut();
}

void SimDirectory::ChangeNames(Names change) {
  CountCall();
  Rebind(names_, change);
  unsynced_names_.push_back(std::move(change));
}

std::map<std::string, std::string> SimDirectory::Contents() const {
  std::map<std::string, std::string> contents;
  for (const auto& [name, inode] : names_) contents[name] = inode->cached;
  return contents;
}

void SimDirectory::Overwrite(const std::string& name, const std::string& bytes) {
  synced_names_[name] = names_[name] = std::make_shared<Inode>(Inode{bytes, bytes});
}

uint64_t SimDirectory::bytes_written_to(const std::string& suffix) const {
  uint64_t bytes = 0;
  for (const auto& [name, written] : bytes_written_) bytes += name.ends_with(suffix) ? written : 0;
  return bytes;
}

absl::StatusOr<std::vector<std::string>> SimDirectory::List() {
  std::vector<std::string> names;
  names.reserve(names_.size());
  for (const auto& [name, inode] : names_) names.push_back(name);
  return names;
}

absl::StatusOr<std::unique_ptr<File>> SimDirectory::Open(const std::string& name) {
  if (!names_.contains(name)) return absl::NotFoundError("cannot open " + PathOf(name));
  return std::make_unique<OpenFile>(*this, name);
}

absl::StatusOr<std::unique_ptr<File>> SimDirectory::Create(const std::string& name) {
  ChangeNames({{name, std::make_shared<Inode>()}});
  return Open(name);
}

absl::Status SimDirectory::Rename(const std::string& from, const std::string& to) {
  ChangeNames({{from, nullptr}, {to, names_.at(from)}});
  return absl::OkStatus();
}

absl::Status SimDirectory::Remove(const std::string& name) {
  if (!names_.contains(name)) return absl::NotFoundError("cannot remove " + PathOf(name));
  ChangeNames({{name, nullptr}});
  return absl::OkStatus();
}

absl::Status SimDirectory::Sync() {
  CountCall();
  if (fault_ == Fault::kSyncsFail) return absl::UnavailableError("cannot sync data: I/O error");
  synced_names_ = names_;
  unsynced_names_.clear();
  return absl::OkStatus();
}

}  // namespace thermos
