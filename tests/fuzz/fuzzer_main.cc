// libFuzzer's way in. One program holds all targets, and the environment
// variable DEPCACHE_FUZZ_TARGET names the one to run.

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include "tests/fuzz/targets.h"

namespace depcache::fuzz {
namespace {

const Target& ChosenTarget() {
  const char* name = std::getenv("DEPCACHE_FUZZ_TARGET");
  for (const Target& target : kTargets) {
    if (name != nullptr && std::string_view(name) == target.name) return target;
  }
  std::fputs("set DEPCACHE_FUZZ_TARGET to one of:", stderr);
  for (const Target& target : kTargets)
    std::fprintf(stderr, " %s", target.name);
  std::fputs("\n", stderr);
  std::_Exit(2);
}

}  // namespace
}  // namespace depcache::fuzz

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  static const auto run = depcache::fuzz::ChosenTarget().run;
  run({reinterpret_cast<const char*>(data), size});
  return 0;
}
