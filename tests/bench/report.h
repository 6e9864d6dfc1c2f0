#ifndef DEPCACHE_TESTS_BENCH_REPORT_H_
#define DEPCACHE_TESTS_BENCH_REPORT_H_

// Timing and printing. Results go to stdout and progress to stderr.

#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

namespace depcache::bench {

class Stopwatch {
 public:
  double Seconds() const {
    return std::chrono::duration<double>(Clock::now() - start_).count();
  }

 private:
  using Clock = std::chrono::steady_clock;

  Clock::time_point start_ = Clock::now();
};

// Shows how far a long step is: in place on a terminal, else now and then.
class Progress {
 public:
  Progress(std::string label, int64_t total);
  ~Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;

  void Update(int64_t done);

 private:
  const std::string label_;
  const int64_t total_;
  const bool terminal_;
  Stopwatch since_shown_;
};

using Row = std::vector<std::string>;

// Aligns the first column to the left and the others to the right.
void PrintTable(const std::string& title, const std::vector<Row>& rows);

// Requires: `samples` is not empty.
double Median(std::vector<double> samples);

// "1,000,000"
std::string FormatCount(int64_t count);
// "1.25 ms", in the unit that suits.
std::string FormatSeconds(double seconds);
// "1.25x", or "-" if `base` is zero.
std::string FormatRatio(double value, double base);
// "12.50%"
std::string FormatShare(int64_t part, int64_t whole);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_REPORT_H_
