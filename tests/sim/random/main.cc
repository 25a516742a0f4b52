// thermos-sim: runs the simulator on a range of seeds.
#include <gflags/gflags.h>

#include <iostream>
#include <string>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "common/process/program.h"
#include "tests/sim/random/random_run.h"

DEFINE_string(seeds, "1..100", "One seed, or the first and the last, as in 1..10000.");
DEFINE_bool(lose_data, false,
            "Crashes more servers than the cluster tolerates, and accepts the loss.");
DEFINE_bool(verbose, false, "Prints each fault, map, message and operation.");

int main(int argc, char** argv) {
  thermos::InitProgram(
      {.name = "thermos-sim",
       .usage = "Runs simulated clusters under random faults, and stops at the first that fails."},
      argc, argv);
  const std::vector<std::string> ends = absl::StrSplit(FLAGS_seeds, absl::MaxSplits("..", 1));
  uint64_t first = 0;
  uint64_t last = 0;
  if (!absl::SimpleAtoi(ends.front(), &first) || !absl::SimpleAtoi(ends.back(), &last) ||
      first > last) {
    thermos::ExitWithUsageError("--seeds must be a number, or a range such as 1..10000");
  }
  std::cout << std::unitbuf;  // A failure ends the process, and must not cut the trace short.
  uint64_t seed = first;
  do {
    thermos::RunSeed(seed, FLAGS_verbose ? &std::cout : nullptr,
                     FLAGS_lose_data ? thermos::Damage::kAny : thermos::Damage::kTolerable);
  } while (seed++ != last);
  std::cout << "seeds " << first << ".." << last << " passed\n";
}
