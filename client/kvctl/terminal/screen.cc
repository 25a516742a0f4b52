#include "client/kvctl/terminal/screen.h"

#include <glog/logging.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <iostream>
#include <string>

#include "absl/strings/str_cat.h"

namespace thermos::kvctl {
namespace {

// The second screen, without a cursor and without wrapping; and back.
constexpr char kEnterScreen[] = "\x1b[?1049h\x1b[?25l\x1b[?7l";
constexpr char kLeaveScreen[] = "\x1b[?7h\x1b[?25h\x1b[?1049l";
constexpr char kCursorHome[] = "\x1b[H";
constexpr char kEraseLine[] = "\x1b[K";

}  // namespace

bool Screen::IsAvailable() {
  const char* kind = getenv("TERM");
  return isatty(STDOUT_FILENO) != 0 && kind != nullptr && std::string_view(kind) != "dumb";
}

Screen::Screen() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int each : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH}) {
    sigaddset(&signals, each);
  }
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  signals_ = signalfd(-1, &signals, SFD_CLOEXEC);
  PCHECK(signals_ >= 0);
}

Screen::~Screen() {
  Leave();
  close(signals_);
}

Screen::Size Screen::size() {
  winsize window{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) != 0 || window.ws_row == 0 || window.ws_col == 0) {
    return {};
  }
  return {window.ws_row, window.ws_col};
}

void Screen::Enter() {
  entered_ = true;
  if (termios mode{}; tcgetattr(STDIN_FILENO, &mode) == 0) {
    keyboard_ = mode;
    mode.c_lflag &= ~(ICANON | ECHO);
    mode.c_cc[VMIN] = 1;
    tcsetattr(STDIN_FILENO, TCSANOW, &mode);
  }
  std::cout << kEnterScreen;
}

void Screen::Leave() {
  if (!entered_) return;
  entered_ = false;
  std::cout << kLeaveScreen << std::flush;
  if (keyboard_) tcsetattr(STDIN_FILENO, TCSAFLUSH, &*keyboard_);
}

// Each line is written over the last frame's, since clearing the screen first would flicker.
void Screen::Draw(std::span<const TonedLine> lines) {
  if (!entered_) Enter();
  std::string frame = kCursorHome;
  for (size_t row = 0, rows = size().rows; row < rows; ++row) {
    absl::StrAppend(&frame, row == 0 ? "" : "\r\n", kEraseLine,
                    row < lines.size() ? Paint(lines[row], ColoursAreWanted()) : "");
  }
  std::cout << frame << std::flush;
}

bool Screen::Wait(std::chrono::milliseconds time) {
  const auto end = std::chrono::steady_clock::now() + time;
  std::array<pollfd, 2> sources = {{{signals_, POLLIN}, {keyboard_ ? STDIN_FILENO : -1, POLLIN}}};
  while (true) {
    const auto left = std::chrono::ceil<decltype(time)>(end - std::chrono::steady_clock::now());
    if (left.count() <= 0) return true;
    if (poll(sources.data(), sources.size(), std::min<int64_t>(left.count(), INT32_MAX)) <= 0) {
      continue;
    }
    if (sources[0].revents != 0) return OnSignal();
    if (char key = 0; read(STDIN_FILENO, &key, 1) != 1 || key == 'q' || key == 'Q') return false;
  }
}

bool Screen::OnSignal() {
  signalfd_siginfo arrived{};
  if (read(signals_, &arrived, sizeof arrived) != sizeof arrived) return false;
  if (arrived.ssi_signo != SIGTSTP) return arrived.ssi_signo == SIGWINCH;
  Leave();
  return raise(SIGSTOP) == 0;
}

}  // namespace thermos::kvctl
