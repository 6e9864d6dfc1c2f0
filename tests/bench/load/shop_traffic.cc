#include "tests/bench/load/shop_traffic.h"

#include <algorithm>
#include <utility>

#include "common/status_macros.h"

namespace depcache::bench::load {
namespace {

ShopValue FragmentValue(Key fragment, const RowStamps& page, uint32_t i) {
  RowStamps stamps{};
  std::copy_n(&page[i * kRowsPerFragment], kRowsPerFragment, stamps.begin());
  return {fragment, stamps};
}

}  // namespace

ShopTraffic::ShopTraffic(uint32_t items, bool zipf, bool version_keys)
    : shop_(items),
      popularity_(shop_.pages(), zipf),
      version_keys_(version_keys),
      random_(items),
      rows_(shop_.rows()),
      rewriting_(shop_.rows()),
      positions_(shop_.rows()),
      versions_(shop_.rows()) {}

bool ShopTraffic::NextLoad(Request& request) {
  while (rows_loaded_ < shop_.rows() && request.writes.size() < kLoadBatch) {
    const uint32_t row = rows_loaded_++;
    const Key key = shop_.KeyOfRow(row);
    request.writes.push_back({key, std::string(ShopValue(key, {}).bytes())});
    if (version_keys_) request.writes.push_back({kTagBit | row, "0"});
  }
  return !request.writes.empty();
}

void ShopTraffic::Next(Request& request) {
  Slot& slot = slots_[request.slot];
  request.sequence = rewrites_acknowledged_;
  auto users = static_cast<uint32_t>(std::ranges::count_if(
      slot.misses,
      [](const Miss& miss) { return miss.step <= Step::kReadRows; }));
  for (; users < users_; ++users) {
    if (++tasks_ % (kViewsPerRewrite + 1) == 0) {
      AddRewrite(slot, request);
    } else {
      slot.pages.push_back(popularity_.Draw(UniformOf(random_())));
    }
  }
  for (const Miss& miss : slot.misses) AddStep(miss, request);
  request.reads.insert(request.reads.end(), slot.pages.begin(),
                       slot.pages.end());
  if (version_keys_) AddVersionKeys(slot, request.reads);
}

void ShopTraffic::AddRewrite(Slot& slot, Request& request) {
  auto row = static_cast<uint32_t>(random_() % shop_.rows());
  // Two rewrites of a row could overtake each other, which a database forbids.
  while (rewriting_[row] != 0) row = (row + 1) % shop_.rows();
  const uint32_t stamp = rewriting_[row] = ++rewrites_begun_;
  slot.rewrites.push_back(row);
  const Key key = shop_.KeyOfRow(row);
  request.writes.push_back({key, std::string(ShopValue(key, {stamp}).bytes())});
  if (version_keys_) {
    request.writes.push_back({kTagBit | row, std::to_string(stamp)});
  }
}

void ShopTraffic::AddStep(const Miss& miss, Request& request) const {
  Dependencies fragments;
  for (uint32_t i = 0; i < kFragmentsPerPage; ++i) {
    const Fragment& fragment = miss.fragments[i];
    const Key key = fragment.self.key;
    if (miss.step == Step::kReadFragments) {
      request.reads.push_back(key);
    } else if (miss.step == Step::kStorePage) {
      fragments.push_back(fragment.self);
    } else if (fragment.missing && miss.step == Step::kReadRows) {
      for (const Dependency& row : fragment.rows) {
        request.reads.push_back(row.key);
      }
    } else if (fragment.missing) {
      AddFill(FragmentValue(key, miss.stamps, i), key, fragment.fill_token,
              {fragment.rows.begin(), fragment.rows.end()}, request);
    }
  }
  if (miss.step == Step::kStorePage) {
    AddFill({miss.page, miss.stamps}, miss.page, miss.fill_token, fragments,
            request);
  }
}

void ShopTraffic::AddFill(const ShopValue& value, Key item,
                          const std::string& fill_token,
                          const Dependencies& depends_on,
                          Request& request) const {
  request.writes.push_back({item, std::string(value.bytes()), fill_token,
                            version_keys_ ? Dependencies() : depends_on});
}

void ShopTraffic::AddVersionKeys(const Slot& slot, std::vector<Key>& reads) {
  for (const Key page : slot.pages) {
    for (const uint32_t row : shop_.RowsOfPage(page)) {
      AddOnce(kTagBit | row, positions_[row], reads);
    }
  }
}

absl::Status ShopTraffic::Check(Request& request,
                                const std::vector<Answer>& answers) {
  const size_t fills = std::ranges::count_if(request.writes, &Write::depends);
  if (answers.size() != fills + request.reads.size()) {
    return absl::DataLossError("not one answer per key");
  }
  ++counts_.round_trips;
  counts_.keys_read += request.reads.size();
  Slot& slot = slots_[request.slot];
  for (const uint32_t row : slot.rewrites) {
    ++counts_.invalidations;
    rows_[row] = {std::exchange(rewriting_[row], 0), ++rewrites_acknowledged_};
  }
  slot.rewrites.clear();

  Reply reply{answers.data(), answers.data() + fills, request.sequence};
  DEPCACHE_RETURN_IF_ERROR(ReadVersions(request, reply.read));
  for (Miss& miss : slot.misses) DEPCACHE_RETURN_IF_ERROR(Advance(miss, reply));
  std::erase_if(slot.misses,
                [](const Miss& miss) { return miss.step == Step::kDone; });
  for (const Key page : slot.pages) {
    DEPCACHE_RETURN_IF_ERROR(CheckPage(page, reply, slot));
  }
  slot.pages.clear();
  return absl::OkStatus();
}

absl::Status ShopTraffic::ReadVersions(const Request& request,
                                       const Answer* reads) {
  for (size_t i = 0; version_keys_ && i < request.reads.size(); ++i) {
    const Key key = request.reads[i];
    if ((key & kTagBit) != 0 &&
        !ParseVersion(reads[i], versions_[key & ~kTagBit])) {
      return Wrong("no version for ", key);
    }
  }
  return absl::OkStatus();
}

absl::Status ShopTraffic::CheckPage(Key page, Reply& reply, Slot& slot) {
  const Answer& answer = *reply.read++;
  const auto rows = shop_.RowsOfPage(page);
  RowStamps versions{};
  for (uint32_t i = 0; version_keys_ && i < kRowsPerPage; ++i) {
    versions[i] = versions_[rows[i]];
  }
  const auto value = Read(page, answer, rows, versions.data(), reply.sequence);
  DEPCACHE_RETURN_IF_ERROR(value.status());
  ++counts_.reads;
  if (*value) {
    ++counts_.hits;
    return absl::OkStatus();
  }
  Miss& miss = slot.misses.emplace_back();
  miss.page = page;
  miss.fill_token = answer.fill_token;
  miss.sequence = reply.sequence;
  miss.versions = versions;
  for (uint32_t i = 0; i < kFragmentsPerPage; ++i) {
    miss.fragments[i].self.key = shop_.FragmentOf(page, i);
  }
  return absl::OkStatus();
}

absl::Status ShopTraffic::Advance(Miss& miss, Reply& reply) {
  if (miss.step == Step::kReadFragments) return CheckFragments(miss, reply);
  if (miss.step == Step::kReadRows) return CheckRows(miss, reply);
  if (miss.step == Step::kStorePage) {
    int64_t version = 0;
    TakeStored(reply, version);
    miss.step = Step::kDone;
    return absl::OkStatus();
  }
  miss.step = Step::kStorePage;
  for (Fragment& fragment : miss.fragments) {
    if (fragment.missing && !TakeStored(reply, fragment.self.version)) {
      miss.step = Step::kDone;
    }
  }
  return absl::OkStatus();
}

absl::Status ShopTraffic::CheckFragments(Miss& miss, Reply& reply) const {
  const auto rows = shop_.RowsOfPage(miss.page);
  // Version keys tell only of the time when they were read.
  const uint32_t sequence = version_keys_ ? miss.sequence : reply.sequence;
  miss.step = Step::kStorePage;
  for (uint32_t i = 0; i < kFragmentsPerPage; ++i) {
    const uint32_t first = i * kRowsPerFragment;
    Fragment& fragment = miss.fragments[i];
    const Answer& answer = *reply.read++;
    const auto value =
        Read(fragment.self.key, answer, {&rows[first], kRowsPerFragment},
             &miss.versions[first], sequence);
    DEPCACHE_RETURN_IF_ERROR(value.status());
    if (const std::optional<ShopValue>& hit = *value) {
      fragment.self.version = answer.version;
      fragment.self.digest = hit->digest();
      std::copy_n(hit->stamps().begin(), kRowsPerFragment, &miss.stamps[first]);
      continue;
    }
    miss.step = Step::kReadRows;
    fragment.missing = true;
    fragment.fill_token = answer.fill_token;
    for (uint32_t j = 0; j < kRowsPerFragment; ++j) {
      fragment.rows[j].key = shop_.KeyOfRow(rows[first + j]);
    }
  }
  return absl::OkStatus();
}

absl::Status ShopTraffic::CheckRows(Miss& miss, Reply& reply) const {
  constexpr uint32_t kAnyVersion = 0;
  for (uint32_t i = 0; i < kFragmentsPerPage; ++i) {
    Fragment& fragment = miss.fragments[i];
    if (!fragment.missing) continue;
    for (uint32_t j = 0; j < kRowsPerFragment; ++j) {
      const uint32_t row = shop_.RowOf(fragment.self.key, j);
      const Key key = shop_.KeyOfRow(row);
      const Answer& answer = *reply.read++;
      const auto value =
          Read(key, answer, {&row, 1}, &kAnyVersion, reply.sequence);
      DEPCACHE_RETURN_IF_ERROR(value.status());
      const std::optional<ShopValue>& hit = *value;
      if (!hit) return Wrong("a miss for ", key);
      fragment.rows[j] = {key, answer.version, hit->digest()};
      miss.stamps[i * kRowsPerFragment + j] = hit->stamps()[0];
    }
    fragment.self.digest =
        FragmentValue(fragment.self.key, miss.stamps, i).digest();
  }
  miss.step = Step::kStoreFragments;
  return absl::OkStatus();
}

bool ShopTraffic::TakeStored(Reply& reply, int64_t& version) {
  ++counts_.writes;
  if (version_keys_) return true;
  const Answer& answer = *reply.write++;
  version = answer.version;
  if (!answer.found) ++counts_.refused_writes;
  return answer.found;
}

absl::StatusOr<std::optional<ShopValue>> ShopTraffic::Read(
    Key item, const Answer& answer, absl::Span<const uint32_t> rows,
    const uint32_t* versions, uint32_t sequence) const {
  if (!answer.found) return std::nullopt;
  const std::optional<ShopValue> value = ShopValue::Parse(answer.value, item);
  if (!value) return Wrong("a wrong value for ", item);
  bool outdated = false;
  bool stale = false;
  for (size_t i = 0; i < rows.size(); ++i) {
    const uint32_t stamp = value->stamps()[i];
    const RowState& row = rows_[rows[i]];
    outdated |= stamp < versions[i];
    stale |= stamp < row.stamp && row.acknowledgement <= sequence;
  }
  if (outdated) return std::nullopt;
  if (stale) return Wrong("a stale value for ", item);
  return value;
}

}  // namespace depcache::bench::load
