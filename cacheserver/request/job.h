// A client's batch or pipeline, in the form in which a cacheserver runs it.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "cacheserver/request/keyspace.h"
#include "common/base/clock.h"
#include "common/base/ids.h"

namespace thermos {

// What a step may do. There is no rollback, so the server decides from this, before the step runs,
// whether it must wait for a recovery, for backups or for memory.
enum class Access : uint8_t {
  kNone = 0,
  kRead = 1,           // Find or Watch, on the step's keys.
  kWrite = 2,          // Put.
  kGrow = 4,           // A Put may need more memory than the key has now.
  kErase = 8,          // Erase.
  kScan = 16,          // Scan or Count, and then anything else on any key.
  kAwaitBackups = 32,  // Ends when the backups have all earlier writes, whatever the sync mode.
};

constexpr Access operator|(Access a, Access b) { return static_cast<Access>(Raw(a) | Raw(b)); }
constexpr bool HasAny(Access access, Access of) { return (Raw(access) & Raw(of)) != 0; }

// About how much a step with kWrite stores, for the limits on memory and on pins.
struct WriteSize {
  size_t bytes = 0;       // The keys and values that come with it.
  bool extends = false;   // It may also store again what its keys hold now.
  bool rewrites = false;  // The same, but only in place of that.
  bool renames = false;   // That value may come to a key that is pinned.
  bool pins = false;      // It may pin its keys.
};

// One atomic operation on the partition that holds `slot`.
struct Step {
  Slot slot{};
  Access access = Access::kNone;
  bool allow_backup = false;               // For kRead alone; the step must not call Watch.
  std::span<const std::string_view> keys;  // All that it names.
  WriteSize size;
};

struct Failure {
  enum class Kind {
    kMoved,           // Another server is the primary.
    kTryAgain,        // It waited as long as it may.
    kClusterDown,     // There is no map yet, or the group is stopped.
    kOutOfMemory,     // The primary or a backup is short of memory, or of room for pins.
    kDiskFailure,     // The primary's disk is full or failing.
    kOutcomeUnknown,  // It wrote, but that was not confirmed. Only this kind may have.
  };

  Kind kind = Kind::kTryAgain;
  std::string_view message;  // Static text.
  // For kMoved. The views are valid during the call to Job::Fail.
  std::string_view address;
  std::string_view resp_address;
  uint64_t map_version = 0;
};

inline constexpr Failure kNotJoined{Failure::Kind::kClusterDown,
                                    "this server has not joined a cluster yet; see kvctl status"};
inline constexpr Failure kTooManyResults{Failure::Kind::kTryAgain,
                                         "too many results are waiting in this server; try again"};

// The longest that any job waits in a server.
inline constexpr Duration kMaxPatience = std::chrono::seconds(10);

// Steps run in order, and one that must wait holds up those after it. The methods are called one
// at a time, from any thread, perhaps before Node::Submit returns. They must not block, and only
// Finish may call the node.
class Job {
 public:
  virtual ~Job() = default;

  // Unchanged until OnHeld or Finish.
  virtual std::span<const Step> steps() const = 0;

  // How long the job may wait, in all.
  virtual Duration patience() const { return kMaxPatience; }

  // Whether a step that needs a key still being decoded fails at once, with later ones on its slot.
  virtual bool skip_recovering() const { return false; }

  // Whether its client sends it again unasked if the answer is late: see common/base/resend.h.
  virtual bool client_resends() const { return false; }

  // Whether nobody waits for the answer any more. May cost a system call.
  virtual bool ClientHasGone() const { return false; }

  // Runs a step and keeps its reply. Called at most once for each, in order.
  virtual void Run(size_t step, Keyspace& keyspace) = 0;

  // Once this is true, the later steps are left out: they neither run nor fail.
  virtual bool has_had_enough() const { return false; }

  // Every step has run, and some replies must wait. The node reads the steps no more, so what they
  // needed can be freed now, while that is cheap: on this thread, and still in its cache.
  virtual void OnHeld() {}

  // The step's reply is this failure. Called instead of Run, or at any time after it.
  virtual void Fail(size_t step, const Failure& failure) = 0;

  // Every step has its reply, and the replies may leave. The node no longer reads the job.
  virtual void Finish() = 0;
};

}  // namespace thermos
