#ifndef DEPCACHE_TESTS_FUZZ_TARGETS_H_
#define DEPCACHE_TESTS_FUZZ_TARGETS_H_

// Each target takes any bytes, and aborts if the code under test misbehaves.

#include <string_view>

namespace depcache::fuzz {

void FuzzMemcached(std::string_view input);
// The same, with a first byte that chooses the binary protocol.
void FuzzMemcachedBinary(std::string_view input);
void FuzzModel(std::string_view input);
void FuzzRequests(std::string_view input);
void FuzzSnapshot(std::string_view input);
void FuzzText(std::string_view input);

struct Target {
  // Also that of its folder in seeds/.
  const char* name;
  void (*run)(std::string_view input);
};

inline constexpr Target kTargets[] = {
    {"memcached", FuzzMemcached}, {"memcached-binary", FuzzMemcachedBinary},
    {"model", FuzzModel},         {"requests", FuzzRequests},
    {"snapshot", FuzzSnapshot},   {"text", FuzzText},
};

}  // namespace depcache::fuzz

#endif  // DEPCACHE_TESTS_FUZZ_TARGETS_H_
