// The parts of the input are the blocks of a snapshot, past their checksums.

#include <chrono>
#include <vector>

#include "storage/limits.h"
#include "storage/memory/invariants.h"
#include "storage/memory/ops/set.h"
#include "storage/memory/reclaim/eviction.h"
#include "storage/memory/reclaim/reclaimer.h"
#include "storage/snapshot/loader.h"
#include "storage/snapshot/saver.h"
#include "tests/fuzz/support.h"
#include "tests/fuzz/targets.h"

namespace depcache::fuzz {
namespace {

namespace snapshot = storage::snapshot;
using Blocks = std::vector<std::vector<char>>;

// A store with no data directory.
class BareStore {
 public:
  BareStore() {
    counter_.StartAfter(1000);
    counter_.ReserveUpTo(storage::kMaxVersion);
  }

  // As a start does: a bad block leaves nothing live.
  absl::Status Load(const Blocks& blocks) {
    const auto header = snapshot::DecodeHeader(View(blocks.front()));
    if (!header.ok()) return header.status();
    absl::Status status;
    {
      snapshot::Loader loader(store_, *header);
      for (size_t i = 1; i < blocks.size() && status.ok(); ++i)
        status = loader.AddBlock(View(blocks[i]));
    }
    if (!status.ok()) Flush();
    storage::MakeRoom(store_);
    RequireOk(storage::CheckStore(store_));
    return status;
  }

  Blocks Save() {
    Blocks blocks;
    snapshot::ProgressLog progress(options_, "saving");
    RequireOk(snapshot::SaveBlocks(store_, /*run=*/1, progress,
                                   [&](std::string_view block) {
                                     blocks.emplace_back(block.begin(),
                                                         block.end());
                                     return absl::OkStatus();
                                   })
                  .status());
    return blocks;
  }

  // Writes over what was loaded, lets it expire, and removes the rest.
  void UseUp() {
    for (const std::string_view key : {"a", "b"}) {
      RequireOk(storage::SetItem(
                    store_,
                    {.key = key, .value = "v", .mode = storage::SetMode::kAdd})
                    .status());
    }
    clock_.Advance(std::chrono::minutes(1));
    reclaimer_.Drain();
    RequireOk(storage::CheckStore(store_));
    Flush();
    reclaimer_.Drain();
    RequireOk(storage::CheckStore(store_));
    storage::Stats stats;
    store_.AddTo(stats);
    Require(stats.items + stats.evicted_records + stats.edges == 0,
            "a flush leaves nothing of a snapshot");
  }

 private:
  void Flush() {
    const storage::GraphLock graph(store_);
    graph->Invalidate(storage::Scope::kEverything, {}, graph.now(), {});
  }

  storage::Counter counter_;
  test::FakeClock clock_;
  const storage::Options options_{
      .data_dir = {},
      .memory_bytes = storage::kMinMemoryBytes,
      .clock = &clock_,
      .file_system = {},
  };
  storage::Store store_{options_, counter_};
  storage::Sweeper sweeper_{store_};
  storage::Reclaimer reclaimer_{store_, sweeper_};
};

}  // namespace

void FuzzSnapshot(std::string_view input) {
  BareStore store;
  if (store.Load(SplitParts(input)).ok()) {
    RequireOk(BareStore().Load(store.Save()));
  }
  store.UseUp();
}

}  // namespace depcache::fuzz
