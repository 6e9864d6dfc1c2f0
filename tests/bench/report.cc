#include "tests/bench/report.h"

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <utility>

#include "absl/strings/str_format.h"

namespace depcache::bench {

Progress::Progress(std::string label, int64_t total)
    : label_(std::move(label)),
      total_(total),
      terminal_(isatty(STDERR_FILENO) != 0) {}

Progress::~Progress() {
  if (terminal_) std::fputs("\r\033[K", stderr);
}

void Progress::Update(int64_t done) {
  if (since_shown_.Seconds() < (terminal_ ? 0.1 : 2.0)) return;
  since_shown_ = Stopwatch();
  absl::FPrintF(stderr, "%s: %s of %s (%d%%)%s", label_, FormatCount(done),
                FormatCount(total_), 100 * done / total_,
                terminal_ ? "\r" : "\n");
}

void PrintTable(const std::string& title, const std::vector<Row>& rows) {
  std::vector<int> widths;
  for (const Row& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) {
      widths[i] = std::max(widths[i], static_cast<int>(row[i].size()));
    }
  }
  absl::PrintF("%s\n", title);
  for (const Row& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      absl::PrintF("  %*s", i == 0 ? -widths[i] : widths[i], row[i]);
    }
    absl::PrintF("\n");
  }
  std::fflush(stdout);
}

double Median(std::vector<double> samples) {
  std::sort(samples.begin(), samples.end());
  return (samples[(samples.size() - 1) / 2] + samples[samples.size() / 2]) / 2;
}

std::string FormatCount(int64_t count) {
  if (count < 1000) return std::to_string(count);
  return absl::StrFormat("%s,%03d", FormatCount(count / 1000), count % 1000);
}

std::string FormatSeconds(double seconds) {
  if (seconds >= 1) return absl::StrFormat("%.2f s", seconds);
  if (seconds >= 1e-3) return absl::StrFormat("%.2f ms", seconds * 1e3);
  if (seconds >= 1e-6) return absl::StrFormat("%.2f us", seconds * 1e6);
  return absl::StrFormat("%.0f ns", seconds * 1e9);
}

std::string FormatRatio(double value, double base) {
  return base == 0 ? "-" : absl::StrFormat("%.2fx", value / base);
}

std::string FormatShare(int64_t part, int64_t whole) {
  return absl::StrFormat(
      "%.2f%%", 100 * static_cast<double>(part) / static_cast<double>(whole));
}

}  // namespace depcache::bench
