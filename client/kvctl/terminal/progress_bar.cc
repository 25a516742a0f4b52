#include "client/kvctl/terminal/progress_bar.h"

#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <utility>

#include "absl/strings/str_format.h"
#include "client/kvctl/terminal/display.h"

namespace thermos::kvctl {
namespace {

constexpr auto kDrawInterval = std::chrono::milliseconds(100);
// With the label and the count, the line fits 80 columns.
constexpr int kBarColumns = 30;
constexpr char kClearLine[] = "\r\033[K";

}  // namespace

ProgressBar::ProgressBar(std::string label, uint64_t total, const char* noun)
    : label_(std::move(label)), total_(total), noun_(noun), visible_(isatty(STDERR_FILENO) == 1) {}

ProgressBar::~ProgressBar() {
  if (visible_) std::cerr << kClearLine;
}

void ProgressBar::Update(uint64_t done, uint64_t count) {
  if (!visible_) return;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_draw_) return;
  next_draw_ = now + kDrawInterval;
  std::string bar;
  if (total_ > 0) {
    const uint64_t percent = std::min(done, total_) * 100 / total_;
    bar = absl::StrFormat("[%-*s] %3d%% ", kBarColumns,
                          std::string(percent * kBarColumns / 100, '#'), percent);
  }
  std::cerr << absl::StrFormat("%s%s %s%s", kClearLine, label_, bar, Counted(count, noun_));
}

void PrintNote(const std::string& line) {
  std::cerr << (isatty(STDERR_FILENO) == 1 ? kClearLine : "") + line + "\n";
}

bool ShowStatusLine(const std::string& line) {
  if (isatty(STDERR_FILENO) != 1) return false;
  std::cerr << kClearLine + line;
  return true;
}

}  // namespace thermos::kvctl
