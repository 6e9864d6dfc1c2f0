#ifndef DEPCACHE_CLIENTS_CLI_SCREEN_H_
#define DEPCACHE_CLIENTS_CLI_SCREEN_H_

#include <termios.h>

#include <optional>
#include <string>
#include <vector>

#include "depcache/options.h"

namespace depcache::cli {

// The whole terminal, which is put back as it was on destruction.
class Screen {
 public:
  // Whether standard output is a terminal that can be redrawn.
  static bool IsAvailable();
  static int Height();

  Screen();
  ~Screen();
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;

  // Cuts off what does not fit. The lines must be free of control characters.
  void Draw(const std::vector<std::string>& lines);

  // Waits that long for the user to type q, or to interrupt.
  bool AwaitQuit(Duration time);

 private:
  // Absent if standard input is no terminal.
  std::optional<termios> saved_;
};

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_SCREEN_H_
