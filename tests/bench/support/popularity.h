// How often each item is asked for.
#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_POPULARITY_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_POPULARITY_H_

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tests/bench/support/data.h"

namespace depcache::bench {

// Maps random bits to a number in [0, 1).
inline double UniformOf(uint64_t bits) {
  return static_cast<double>(bits >> 11) * 0x1p-53;
}

// Uniform, or Zipf with exponent 0.99 in its continuous form, which takes one
// call of pow per draw and no table.
class Popularity {
 public:
  Popularity(uint32_t items, bool zipf)
      : items_(items), zipf_(zipf), span_(std::pow(items + 1.0, kPower) - 1) {}

  // Maps a uniform number in [0, 1) to an item.
  Key Draw(double uniform) const {
    const double rank = zipf_ ? std::pow(1 + uniform * span_, 1 / kPower) - 1
                              : uniform * items_;
    return ItemAt(std::min(static_cast<uint32_t>(rank), items_ - 1));
  }

  // A permutation, so that popular items are not neighbours in memory.
  Key ItemAt(uint32_t rank) const {
    constexpr uint64_t kPrime = 2654435761;
    return static_cast<Key>(rank * kPrime % items_);
  }

  // The share of draws that fall on the ranks in [first, last).
  double Share(double first, double last) const {
    if (!zipf_) return (last - first) / items_;
    return (std::pow(last + 1, kPower) - std::pow(first + 1, kPower)) / span_;
  }

  // The chance of death per item and read at which a steady `miss_ratio` of
  // reads miss. An item that dies at rate d and is refilled by reads at rate p
  // is absent d / (d + p) of the time.
  double DeathRateFor(double miss_ratio) const {
    double low = 0;
    double high = 1;
    for (int step = 0; step < 60; ++step) {
      const double rate = (low + high) / 2;
      double misses = 0;
      for (uint32_t first = 0, last = 0; first < items_; first = last) {
        last = std::min(items_, first + 1 + first / 100);
        const double share = Share(first, last);
        misses += share * rate / (rate + share / (last - first));
      }
      (misses < miss_ratio ? low : high) = rate;
    }
    return low;
  }

 private:
  static constexpr double kPower = 1 - 0.99;

  uint32_t items_;
  bool zipf_;
  double span_;
};

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_POPULARITY_H_
