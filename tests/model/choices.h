#ifndef DEPCACHE_TESTS_MODEL_CHOICES_H_
#define DEPCACHE_TESTS_MODEL_CHOICES_H_

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <random>

namespace depcache::model {

// The source of every decision of the generator: a seed, or a fuzzer's bytes.
class Choices {
 public:
  virtual ~Choices() = default;

  // A number from 0 to `bound` - 1. Requires: 1 <= `bound` <= 256.
  virtual size_t Below(size_t bound) = 0;

  bool OneIn(size_t odds) { return Below(odds) == odds - 1; }

  template <typename Range>
  const auto& Among(const Range& options) {
    return options[Below(std::size(options))];
  }
};

// Gives the same choices for the same seed on every platform.
class SeededChoices final : public Choices {
 public:
  explicit SeededChoices(uint64_t seed) : engine_(seed) {}

  size_t Below(size_t bound) override { return engine_() % bound; }

 private:
  std::mt19937_64 engine_;
};

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_CHOICES_H_
