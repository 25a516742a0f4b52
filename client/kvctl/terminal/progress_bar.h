#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace thermos::kvctl {

// A line on standard error that shows how far a job is, and vanishes with this object. Shows
// nothing unless that is a terminal.
class ProgressBar {
 public:
  // `total` is in any unit, and 0 if it is unknown. `noun` is what is counted beside the bar.
  ProgressBar(std::string label, uint64_t total, const char* noun = "record");
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar();

  // Cheap enough to call for every record.
  void Update(uint64_t done, uint64_t count);

 private:
  const std::string label_;
  const uint64_t total_;
  const char* const noun_;
  const bool visible_;
  std::chrono::steady_clock::time_point next_draw_;
};

// Prints a line on standard error. It replaces a progress bar or a status line that is shown there.
// Thread-safe.
void PrintNote(const std::string& line);
// Shows a line on standard error until the next one replaces it. If that is not a terminal, it
// shows nothing and returns false.
bool ShowStatusLine(const std::string& line);

}  // namespace thermos::kvctl
