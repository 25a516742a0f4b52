// The whole terminal, for a view that is drawn again and again.
#pragma once

#include <termios.h>

#include <chrono>
#include <optional>
#include <span>

#include "client/kvctl/terminal/display.h"

namespace thermos::kvctl {

// Leaves the terminal as it was found, also on a signal. Make it before any thread starts, since
// it blocks the signals that it handles.
class Screen {
 public:
  struct Size {
    size_t rows = 24;
    size_t columns = 80;
  };

  // Whether standard output is a terminal that can move its cursor.
  static bool IsAvailable();

  Screen();
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;
  ~Screen();

  static Size size();

  // The first call takes the terminal over. What does not fit is cut off.
  void Draw(std::span<const TonedLine> lines);

  // Returns early when the view must be drawn again, and false if the user wants to quit.
  bool Wait(std::chrono::milliseconds time);

 private:
  void Enter();
  void Leave();
  bool OnSignal();

  int signals_ = -1;
  bool entered_ = false;
  std::optional<termios> keyboard_;  // The earlier mode of standard input, if that is a terminal.
};

}  // namespace thermos::kvctl
