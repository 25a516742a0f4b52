// A cacheserver's disk, which loses what was not synced and tears writes.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/base/directory.h"
#include "tests/sim/cluster/random.h"

namespace thermos {

// Thrown out of the code under test, to stop it between two calls of the disk.
struct PowerIsCut {};

class SimDirectory final : public Directory {
 public:
  enum class Fault { kNone, kFull, kSyncsFail };

  explicit SimDirectory(Random& random) : random_(random) {}

  // Each change that was not synced reaches the disk or not, by itself; a write sector by sector.
  void LosePower();
  // The call that would be the n-th change or sync from now throws PowerIsCut instead.
  void CutPowerAtCall(std::optional<int64_t> n) { calls_left_ = n; }

  // A full disk takes a part of a write that would grow a file or fill its hole. A failed sync
  // forgets what it did not write, though that can still be read.
  void set_fault(Fault fault) { fault_ = fault; }
  // From now on one read in `n` fails, and harms nothing.
  void FailReads(std::optional<int64_t> n) { reads_per_failure_ = n; }

  // For tests that look or do harm.
  std::map<std::string, std::string> Contents() const;
  void Overwrite(const std::string& name, const std::string& bytes);
  uint64_t bytes_written_to(const std::string& suffix) const;

  std::string PathOf(const std::string& name) const override { return "data/" + name; }
  absl::StatusOr<std::vector<std::string>> List() override;
  absl::StatusOr<std::unique_ptr<File>> Open(const std::string& name) override;
  absl::StatusOr<std::unique_ptr<File>> Create(const std::string& name) override;
  absl::Status Rename(const std::string& from, const std::string& to) override;
  absl::Status Remove(const std::string& name) override;
  absl::Status Sync() override;

 private:
  class OpenFile;

  struct Change {
    uint64_t offset = 0;
    std::optional<std::string> bytes;  // Or else a truncation.

    void ApplyTo(std::string& contents) const;
  };
  struct Inode {
    std::string cached;
    std::string synced;
    std::vector<Change> unsynced;
    uint64_t hole_bytes = 0;  // At the end of `cached`. They take no room until they are written.
  };
  using Names = std::map<std::string, std::shared_ptr<Inode>>;

  void CountCall();
  void ChangeNames(Names change);
  void Tear(Inode& inode);

  Random& random_;
  Fault fault_ = Fault::kNone;
  std::optional<int64_t> calls_left_;
  std::optional<int64_t> reads_per_failure_;
  Names names_;
  Names synced_names_;
  std::vector<Names> unsynced_names_;  // Each is atomic. Null removes a name.
  std::map<std::string, uint64_t> bytes_written_;
};

}  // namespace thermos
