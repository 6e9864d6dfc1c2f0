#include "common/units.h"

#include <algorithm>
#include <limits>
#include <span>

namespace depcache::common {
namespace {

struct Unit {
  std::string_view name;
  uint64_t scale;
};

constexpr uint64_t kMax = std::numeric_limits<int64_t>::max();

constexpr uint64_t kKi = 1024;
constexpr uint64_t kMi = kKi * kKi;
constexpr uint64_t kGi = kMi * kKi;
constexpr uint64_t kTi = kGi * kKi;
constexpr Unit kSizeUnits[] = {
    {"", 1},      {"b", 1},
    {"k", kKi},   {"ki", kKi},
    {"kib", kKi}, {"kb", 1'000},
    {"m", kMi},   {"mi", kMi},
    {"mib", kMi}, {"mb", 1'000'000},
    {"g", kGi},   {"gi", kGi},
    {"gib", kGi}, {"gb", 1'000'000'000},
    {"t", kTi},   {"ti", kTi},
    {"tib", kTi}, {"tb", 1'000'000'000'000},
};

constexpr uint64_t kSecond = 1'000'000'000;
constexpr Unit kDurationUnits[] = {
    {"ns", 1},
    {"us", 1'000},
    {"ms", 1'000'000},
    {"", kSecond},
    {"s", kSecond},
    {"sec", kSecond},
    {"m", 60 * kSecond},
    {"min", 60 * kSecond},
    {"h", 3'600 * kSecond},
    {"d", 86'400 * kSecond},
};

enum class Rounding { kDown, kUp };

std::string_view Trim(std::string_view text) {
  constexpr std::string_view kSpace = " \t\r\n";
  text.remove_prefix(std::min(text.find_first_not_of(kSpace), text.size()));
  return text.substr(0, text.find_last_not_of(kSpace) + 1);
}

// Takes the digits off the front of `text`.
std::string_view TakeDigits(std::string_view& text) {
  const std::string_view digits =
      text.substr(0, text.find_first_not_of("0123456789"));
  text.remove_prefix(digits.size());
  return digits;
}

const Unit* FindUnit(std::string_view name, std::span<const Unit> units) {
  const auto lower = [](char c) {
    return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  };
  for (const Unit& unit : units) {
    if (std::ranges::equal(name, unit.name, {}, lower)) return &unit;
  }
  return nullptr;
}

// Integer arithmetic throughout, so that "0.1s" is exact.
std::optional<uint64_t> ParseScaled(std::string_view text,
                                    std::span<const Unit> units,
                                    Rounding rounding) {
  text = Trim(text);
  const std::string_view whole = TakeDigits(text);
  std::string_view fraction;
  if (text.starts_with('.')) {
    text.remove_prefix(1);
    fraction = TakeDigits(text);
  }
  const Unit* unit = FindUnit(Trim(text), units);
  if (unit == nullptr || (whole.empty() && fraction.empty())) return {};

  uint64_t total = 0;
  for (const char digit : whole) {
    if (total > kMax / 10) return {};
    total = total * 10 + (digit - '0') * unit->scale;
  }
  uint64_t part = 0;
  bool inexact = false;
  for (auto digit = fraction.rbegin(); digit != fraction.rend(); ++digit) {
    part += (*digit - '0') * unit->scale;
    inexact |= part % 10 != 0;
    part /= 10;
  }
  total += part + (inexact && rounding == Rounding::kUp ? 1 : 0);
  if (total > kMax) return {};
  return total;
}

}  // namespace

std::optional<uint64_t> ParseSize(std::string_view text) {
  return ParseScaled(text, kSizeUnits, Rounding::kDown);
}

std::optional<std::chrono::nanoseconds> ParseDuration(std::string_view text) {
  text = Trim(text);
  uint64_t total = 0;
  for (bool first = true; first || !text.empty(); first = false) {
    const size_t unit = text.find_first_not_of("0123456789. \t");
    // The 30 of "1h30" could be minutes or seconds.
    if (!first && unit == std::string_view::npos) return {};
    const std::string_view part =
        text.substr(0, text.find_first_of("0123456789.", unit));
    const auto nanos = ParseScaled(part, kDurationUnits, Rounding::kUp);
    if (!nanos || *nanos > kMax - total) return {};
    total += *nanos;
    text.remove_prefix(part.size());
  }
  return std::chrono::nanoseconds(total);
}

std::string FormatSize(uint64_t bytes) {
  constexpr Unit kLargestFirst[] = {
      {"TiB", kTi}, {"GiB", kGi}, {"MiB", kMi}, {"KiB", kKi}};
  for (const Unit& unit : kLargestFirst) {
    if (bytes != 0 && bytes % unit.scale == 0) {
      return std::to_string(bytes / unit.scale).append(unit.name);
    }
  }
  return std::to_string(bytes).append("B");
}

}  // namespace depcache::common
