#include "storage/observe/rate_sampler.h"

#include <algorithm>
#include <utility>

#include "storage/limits.h"
#include "storage/memory/index/hash.h"

namespace depcache::storage {
namespace {

// The stride doubles when a round has this many samples, and halves when it
// ends with under a quarter of them. So it takes up to 10,000 samples a second.
constexpr int kSamplesPerRound = 1000;
constexpr std::chrono::milliseconds kRound{100};
constexpr uint32_t kMaxStride = 1 << 20;

constexpr std::chrono::seconds kTallyTime{5};
constexpr size_t kMaxTallyNames = 1024;

}  // namespace

void RateSampler::Tally::Add(std::string_view name, int64_t weight) {
  if (const auto found = counts.find(name); found != counts.end()) {
    found->second += weight;
    return;
  }
  if (counts.size() == kMaxTallyNames) {
    // A frequent name stays in the upper half, and the rare ones pass through.
    std::vector<int64_t> all;
    all.reserve(counts.size());
    for (const auto& [each, count] : counts) all.push_back(count);
    const auto median = all.begin() + kMaxTallyNames / 2;
    std::ranges::nth_element(all, median);
    std::erase_if(counts,
                  [&](const auto& entry) { return entry.second <= *median; });
  }
  counts.emplace(name, weight);
}

void RateSampler::CountAll(Names names) {
  // Every nth name would fall into step with a caller that repeats a batch.
  thread_local uint64_t state = RandomBits();
  uint64_t random = state;
  uint32_t weight = stride();
  for (const std::string_view name : names) {
    random = random * 6364136223846793005U + 1442695040888963407U;
    if (((random >> 32) & (weight - 1)) != 0) continue;
    if (IsValidName(name)) Take(name, weight);
    weight = stride();
  }
  state = random;
}

void RateSampler::Take(std::string_view name, uint32_t weight) {
  const Lock lock(mutex_);
  const Instant now = clock_.Now();
  if (now >= ends_) return Reset(now);
  newer_.Add(name, weight);
  Pace(now);
}

void RateSampler::Pace(Instant now) {
  if (const Duration length = now - round_began_; length >= kRound) {
    // After a lull, a round lasts until the next sample.
    for (int64_t samples = round_samples_ + 1;
         stride() > 1 && samples * kRound < kSamplesPerRound / 4 * length;
         samples *= 2) {
      stride_ = stride() / 2;
    }
  } else if (++round_samples_ == kSamplesPerRound) {
    stride_ = std::min(2 * stride(), kMaxStride);
  } else {
    return;
  }
  round_began_ = now;
  round_samples_ = 0;
}

void RateSampler::Reset(Instant now) {
  stride_ = 0;
  older_ = Tally{now};
  newer_ = Tally{now};
  round_began_ = now;
  round_samples_ = 0;
}

RateSampler::Rates RateSampler::Report(size_t length) {
  const Lock lock(mutex_);
  const Instant now = clock_.Now();
  if (now >= ends_) {
    Reset(now);
    stride_ = 1;
  }
  ends_ = now + kRunTime;
  if (now - round_began_ >= kRound) Pace(now);
  if (now - newer_.began >= kTallyTime)
    older_ = std::exchange(newer_, Tally{now});

  Rates rates{.window = now - older_.began, .greatest = {}};
  if (rates.window <= Duration::zero()) return rates;
  // Calls that are sampled wait for this, so it copies only the names it gives.
  std::vector<std::pair<std::string_view, int64_t>> sums;
  for (const auto& [name, count] : newer_.counts) {
    const auto older = older_.counts.find(name);
    sums.emplace_back(
        name, older == older_.counts.end() ? count : count + older->second);
  }
  for (const auto& [name, count] : older_.counts) {
    if (!newer_.counts.contains(name)) sums.emplace_back(name, count);
  }
  const auto last =
      sums.begin() + static_cast<ptrdiff_t>(std::min(length, sums.size()));
  std::ranges::partial_sort(sums, last, [](const auto& a, const auto& b) {
    return a.second != b.second ? a.second > b.second : a.first < b.first;
  });
  sums.erase(last, sums.end());
  const double seconds = std::chrono::duration<double>(rates.window).count();
  for (const auto& [name, count] : sums) {
    rates.greatest.push_back(
        {std::string(name), static_cast<double>(count) / seconds});
  }
  return rates;
}

}  // namespace depcache::storage
