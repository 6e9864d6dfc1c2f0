#include "tests/shop/shop.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "google/protobuf/util/time_util.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/verifier.h"

namespace depcache::shop {
namespace {

using namespace std::chrono_literals;
using bench::WrongAnswer;
using Result = v1::OperationResult;

constexpr Duration kGrace = 5s;
constexpr Duration kTolerance = 1s;
// Visits start in bursts this far apart.
constexpr Duration kTick = 10ms;

google::protobuf::Duration ToProto(Duration span) {
  return google::protobuf::util::TimeUtil::NanosecondsToDuration(
      std::chrono::nanoseconds(span).count());
}

std::string Describe(Content content) {
  return absl::StrCat(content.hard, " hard and ", content.soft,
                      " soft changes");
}

}  // namespace

// A page on its way from a miss to its Set.
struct Shop::Fill {
  Page page;
  Reader reader;
  Got got{};
  v1::Operation operation{};
  // For the database and for each part.
  size_t waits = 0;
  // False if a part is not in the cache, so that nothing can depend on it.
  bool storable = true;
  // Of the key at the miss.
  int64_t version_before = 0;
};

Shop::Shop(Session& session, uint64_t seed, Duration slowest_fill)
    : session_(session), random_(seed), slowest_fill_(slowest_fill) {}

absl::Status Shop::Run(int64_t visits, int per_second) {
  const int64_t per_tick = std::max<int64_t>(1, per_second * kTick / 1s);
  const Clock::time_point began = Clock::now();
  for (int64_t done = 0; done < visits;) {
    for (int64_t i = 0; i < per_tick && done < visits; ++i, ++done) Visit();
    DEPCACHE_RETURN_IF_ERROR(session_.Drain());
    std::this_thread::sleep_until(began + done * (Duration(1s) / per_second));
  }
  return absl::OkStatus();
}

uint32_t Shop::Pick(uint32_t count) {
  // Zipf with exponent 1.
  const double rank =
      std::pow(count + 1.0, std::generate_canonical<double, 53>(random_));
  return std::min(static_cast<uint32_t>(rank), count) - 1;
}

void Shop::Visit() {
  const auto view = [this](Kind kind, uint32_t id) {
    Read({kind, id}, /*tolerant=*/Below(2) == 0, [](const Got&) {});
  };
  const uint32_t roll = Below(1000);
  if (roll < 740) return view(Kind::kCard, Pick(kProducts));
  // Few visitors browse far.
  if (roll < 890) return view(Kind::kListing, Pick(1 + Pick(kListings)));
  if (roll < 920) return view(Kind::kHome, Pick(kHomes));
  if (roll < 935) return view(Kind::kReport, Pick(kReports));
  if (roll < 965) return Shopper();
  if (roll < 985) return Sell(Pick(kProducts));
  if (roll < 995) return Edit({Source::kProduct, Pick(kProducts)});
  if (roll < 999) return Edit({Source::kBrand, Below(kBrands)});
  Edit(CategoryOf(Pick(kListings)));
}

void Shop::Read(Page page, bool tolerant, const Reader& reader) {
  v1::Operation get = bench::GetOperation(page.Key());
  if (tolerant)
    *get.mutable_get()->mutable_max_staleness() = ToProto(kTolerance);
  session_.Send(std::move(get), [=, this](const Result& result) {
    const v1::GetResponse& answer = result.get();
    ++counts_.reads;
    if (answer.found()) {
      Got got;
      DEPCACHE_RETURN_IF_ERROR(CheckHit(page, answer, tolerant, got));
      ++counts_.hits;
      if (!answer.stale()) {
        reader(got);
        return absl::OkStatus();
      }
      ++counts_.stale_hits;
    }
    if (answer.fill_token().empty())
      return WrongAnswer(page.Key(), "came without a fill token");
    StartFill(page, answer.fill_token(), reader);
    return absl::OkStatus();
  });
}

absl::Status Shop::CheckHit(Page page, const v1::GetResponse& hit,
                            bool tolerant, Got& got) {
  const std::string key = page.Key();
  const std::optional<Content> content = page.Parse(hit.value());
  const auto stored = stored_.find(key);
  if (!content || stored == stored_.end())
    return WrongAnswer(key, "hit with a value that nobody stored");
  if (stored->second.version == 0) stored->second.version = hit.version();
  got = {*content, stored->second};
  if (hit.version() != got.stored.version)
    return WrongAnswer(key, "hit with another version than its last Set's");
  if (got.stored.expired_by < session_.sent_at())
    return WrongAnswer(key, "hit after it or a part of it had expired");

  const Content current = database_.Current(page);
  bool right = *content == current && !hit.stale();
  if (hit.stale() && tolerant) {
    for (; !recent_.empty() &&
           recent_.front().first + kTolerance < session_.sent_at();
         recent_.pop_front()) {
      settled_.Change(recent_.front().second);
    }
    right = content->hard == current.hard && content->soft < current.soft &&
            content->soft >= settled_.Current(page).soft;
  }
  if (right) return absl::OkStatus();
  return WrongAnswer(
      key, absl::StrCat(hit.stale() ? "was a stale hit" : "hit", " with ",
                        Describe(*content), "; the database has ",
                        Describe(current)));
}

void Shop::StartFill(Page page, const std::string& token,
                     const Reader& reader) {
  const std::vector<Page> parts = page.Parts();
  const auto fill = std::make_shared<Fill>(
      Fill{.page = page,
           .reader = reader,
           .got = {.content = database_.Read(page), .stored = {}},
           .waits = parts.size() + 1,
           .version_before = stored_[page.Key()].version});
  fill->operation.mutable_set()->set_fill_token(token);
  for (const Page part : parts) {
    Read(part, /*tolerant=*/false, [this, fill, part](const Got& got) {
      fill->got.content += got.content;
      Clock::time_point& expired_by = fill->got.stored.expired_by;
      expired_by = std::min(expired_by, got.stored.expired_by);
      fill->storable &= got.stored.version != 0;
      v1::Dependency& dependency =
          *fill->operation.mutable_set()->add_depends_on();
      dependency.set_key(part.Key());
      dependency.set_version(got.stored.version);
      FinishFill(fill);
    });
  }
  const Duration longest = page.kind == Kind::kReport ? slowest_fill_ : 20ms;
  session_.After(longest * Below(1000) / 1000,
                 [this, fill] { FinishFill(fill); });
}

void Shop::FinishFill(const std::shared_ptr<Fill>& fill) {
  if (--fill->waits > 0) return;
  if (!fill->storable) return fill->reader(fill->got);
  v1::SetRequest& set = *fill->operation.mutable_set();
  set.set_key(fill->page.Key());
  set.set_value(fill->page.Render(fill->got.content));
  *set.mutable_ttl() = ToProto(fill->page.Ttl());
  for (const std::string& tag : fill->page.Tags()) set.add_tags(tag);
  session_.Send(std::move(fill->operation), [this, fill](const Result& result) {
    DEPCACHE_RETURN_IF_ERROR(NoteSet(*fill, result.set()));
    fill->reader(fill->got);
    return absl::OkStatus();
  });
}

absl::Status Shop::NoteSet(Fill& fill, const v1::SetResponse& answer) {
  const std::string key = fill.page.Key();
  Stored& stored = stored_[key];
  const bool current = fill.got.content == database_.Current(fill.page);
  const bool refused = answer.outcome() != v1::SET_OUTCOME_STORED;
  if (fill.page.kind == Kind::kReport && current &&
      stored.version == fill.version_before) {
    ++counts_.slow_fills;
    if (refused) ++counts_.slow_fills_refused;
  }
  if (refused) {
    const bool possible =
        answer.outcome() == v1::SET_OUTCOME_STALE_FILL ||
        (answer.outcome() == v1::SET_OUTCOME_DEPENDENCY_MISSING &&
         !fill.page.Parts().empty());
    return possible
               ? absl::OkStatus()
               : WrongAnswer(key, "was refused as " +
                                      v1::SetOutcome_Name(answer.outcome()));
  }
  if (!current)
    return WrongAnswer(key, "was stored, although it is out of date");

  Stored& now = fill.got.stored;
  now.version = answer.version();
  if (const Duration ttl = fill.page.Ttl(); ttl != Duration::zero()) {
    now.expired_by = std::min(now.expired_by, Clock::now() + ttl);
  }
  if (now.version < stored.version)
    return WrongAnswer(key, "got an old version");
  if (now.version == stored.version) {
    ++counts_.restored;
    now.expired_by = std::min(now.expired_by, stored.expired_by);
  }
  stored = now;
  return absl::OkStatus();
}

void Shop::Commit(Source source) {
  database_.Change(source);
  if (source.table == Source::kBrand)
    recent_.emplace_back(Clock::now(), source);
}

void Shop::Sell(uint32_t product) {
  const Page stock{Kind::kStock, product};
  v1::Operation increment;
  increment.mutable_increment()->set_key(stock.Key());
  increment.mutable_increment()->set_delta(1);
  session_.Send(std::move(increment), [this, stock](const Result& result) {
    const Source source = stock.Sources().front();
    if (!result.increment().found()) {
      // It may have been evicted, and still have dependents.
      Edit(source);
      return absl::OkStatus();
    }
    Commit(source);
    Stored& stored = stored_[stock.Key()];
    stored.version = 0;
    if (result.increment().value() == database_.Read(stock).hard &&
        stored.expired_by >= session_.sent_at()) {
      return absl::OkStatus();
    }
    return WrongAnswer(stock.Key(),
                       "was incremented, although it is out of date");
  });
}

void Shop::Edit(Source source) {
  const std::string name = source.Name();
  v1::Operation change = bench::InvalidateTagOperation(name);
  if (source.table == Source::kBrand) {
    *change.mutable_invalidate_tag()->mutable_grace() = ToProto(kGrace);
  } else if (source.table == Source::kCategory) {
    change = bench::InvalidateNamespaceOperation(name);
  } else if (source.table == Source::kStock) {
    change = bench::DeleteOperation(name);
  }
  session_.Send(std::move(change), [this, source](const Result&) {
    Commit(source);
    return absl::OkStatus();
  });
}

// A cart under names that are used once. A third of the shoppers log out.
void Shop::Shopper() {
  const std::string name = absl::StrCat("shopper:", ++shoppers_);
  const std::string cart = name + ":cart";
  v1::Operation set;
  set.mutable_set()->set_key(cart);
  set.mutable_set()->set_value(std::string(50 + Below(500), 'c'));
  set.mutable_set()->add_tags(name);
  *set.mutable_set()->mutable_ttl() = ToProto(30s);
  session_.Send(std::move(set), [cart](const Result& result) {
    return result.set().outcome() == v1::SET_OUTCOME_STORED
               ? absl::OkStatus()
               : WrongAnswer(cart, "was refused");
  });
  if (Below(3) != 0) return;
  session_.After(Below(2000) * 1ms, [this, name, cart] {
    session_.Send(Below(2) == 0 ? bench::InvalidateTagOperation(name)
                                : bench::InvalidateNamespaceOperation(name),
                  [](const Result&) { return absl::OkStatus(); });
    session_.Send(bench::GetOperation(cart), [cart](const Result& result) {
      return result.get().found() ? WrongAnswer(cart, "hit after its logout")
                                  : absl::OkStatus();
    });
  });
}

}  // namespace depcache::shop
