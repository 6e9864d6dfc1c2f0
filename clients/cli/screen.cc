#include "clients/cli/screen.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <iostream>
#include <string_view>

#include "clients/cli/interrupt.h"

namespace depcache::cli {
namespace {

// The alternate screen, without a cursor and without wrapping.
constexpr char kEnterScreen[] = "\x1b[?1049h\x1b[?25l\x1b[?7l";
constexpr char kLeaveScreen[] = "\x1b[?7h\x1b[?25h\x1b[?1049l";
constexpr char kGoHome[] = "\x1b[H";
constexpr char kEraseLine[] = "\x1b[K";
constexpr char kEraseBelow[] = "\x1b[J";

}  // namespace

bool Screen::IsAvailable() {
  const char* const term = std::getenv("TERM");
  return isatty(STDOUT_FILENO) && term && std::string_view(term) != "dumb";
}

int Screen::Height() {
  winsize size{};
  ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
  return size.ws_row > 0 ? size.ws_row : 24;
}

Screen::Screen() {
  CatchInterrupts();
  if (termios mode; tcgetattr(STDIN_FILENO, &mode) == 0) {
    saved_ = mode;
    mode.c_lflag &= ~(ICANON | ECHO);
    mode.c_cc[VMIN] = 1;
    // These would leave the shell on our screen.
    mode.c_cc[VSUSP] = mode.c_cc[VQUIT] = _POSIX_VDISABLE;
    tcsetattr(STDIN_FILENO, TCSANOW, &mode);
  }
  std::cout << kEnterScreen;
}

Screen::~Screen() {
  std::cout << kLeaveScreen << std::flush;
  if (saved_) tcsetattr(STDIN_FILENO, TCSAFLUSH, &*saved_);
}

void Screen::Draw(const std::vector<std::string>& lines) {
  std::string frame = kGoHome;
  const size_t count = std::min<size_t>(lines.size(), Height() - 1);
  for (size_t i = 0; i < count; ++i) {
    frame.append(kEraseLine).append(lines[i]).append("\n");
  }
  std::cout << frame << kEraseBelow << std::flush;
}

bool Screen::AwaitQuit(Duration time) {
  const auto end = std::chrono::steady_clock::now() + time;
  while (Pause(end - std::chrono::steady_clock::now(),
               saved_ ? STDIN_FILENO : -1)) {
    char key = 0;
    if (read(STDIN_FILENO, &key, 1) != 1 || key == 'q') return true;
  }
  return Interrupted();
}

}  // namespace depcache::cli
