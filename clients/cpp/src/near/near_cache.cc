#include "clients/cpp/src/near/near_cache.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "clients/cpp/src/text.h"
#include "protos/rpcs.h"

namespace depcache::internal {
namespace {

// The key that an operation may change, or null.
const std::string* ChangedKey(const v1::Operation& operation) {
  return rpc::VisitKind(
      operation.kind_case(),
      [&]<typename Rpc>(Rpc) -> const std::string* {
        if constexpr (Rpc::kAccess == rpc::Access::kChange &&
                      Rpc::kRoute == rpc::Route::kKey) {
          return &Rpc::In(operation).key();
        }
        return nullptr;
      },
      []() -> const std::string* { return nullptr; });
}

// Empty if there is none.
const v1::GetResponse& AnswerAt(const v1::OperationResult& result, int index,
                                int asked) {
  if (!result.has_batch_get()) return result.get();
  return result.batch_get().results_size() == asked
             ? result.batch_get().results(index)
             : v1::GetResponse::default_instance();
}

}  // namespace

NearCache::NearCache(const Dialer& dialer, const ClientOptions& options,
                     BootClock clock)
    : dialer_(dialer),
      clock_(clock),
      warn_(options.on_warning),
      copies_(options.near_bytes, clock) {}

void NearCache::Close() {
  Lines lines;
  {
    const Lock lock(mutex_);
    closed_ = true;
    lines.swap(lines_);
  }
  // All leave at once, and only then are they waited for.
  for (const auto& line : lines) line.second->Stop();
}

std::shared_ptr<Holder> NearCache::HolderAt(const std::string& address) {
  const Lock lock(mutex_);
  if (closed_) return nullptr;
  auto line = lines_.find(address);
  if (line == lines_.end()) {
    // Members come and go, and each line has a thread.
    std::erase_if(lines_, [](const auto& old) { return old.second->Idle(); });
    line = lines_
               .emplace(address, std::make_unique<HoldLine>(
                                     dialer_, address, copies_, clock_,
                                     [this](const absl::Status& status) {
                                       WarnOfRefusal(status);
                                     }))
               .first;
  }
  return line->second->Want();
}

void NearCache::WarnOfRefusal(const absl::Status& status) {
  if (warned_.exchange(true)) return;
  warn_(absl::StrCat(
      "near_bytes has no effect until the server runs with --near-timeout: ",
      EscapeControls(status.ToString())));
}

NearCache::Marks NearCache::AskForHolds(v1::Operation& operation,
                                        Route& route) {
  if (!operation.has_get() && !operation.has_batch_get()) return {};
  const std::shared_ptr<Holder> holder = HolderAt(route.Look().link->address);
  if (!holder) return {};
  Marks marks;
  if (operation.has_get()) marks.push_back({operation.get().key(), holder});
  for (const std::string& key : operation.batch_get().keys()) {
    marks.push_back({key, holder});
  }
  for (Copies::Read& read : marks) copies_.Mark(read);
  // Even if it got no mark, since the server dates fill tokens by the holder.
  if (operation.has_get()) {
    operation.mutable_get()->set_holder(holder->number());
  } else {
    operation.mutable_batch_get()->set_holder(holder->number());
  }
  return marks;
}

void NearCache::NoteSending(const v1::Operation& operation) {
  // If its outcome is never learned, no recall is sure to have come first.
  if (const std::string* key = ChangedKey(operation)) copies_.Drop(*key);
}

void NearCache::NoteResult(const v1::Operation& operation,
                           const v1::OperationResult& result,
                           const Marks& marks) {
  const int asked = static_cast<int>(marks.size());
  for (int i = 0; i < asked; ++i) {
    copies_.Settle(marks[i], AnswerAt(result, i, asked));
  }
  // A copy of an evicted item would have every such fill refused.
  if (result.set().outcome() == v1::SET_OUTCOME_DEPENDENCY_MISSING) {
    for (const v1::Dependency& dependency : operation.set().depends_on()) {
      copies_.Drop(dependency.key());
    }
  }
}

}  // namespace depcache::internal
