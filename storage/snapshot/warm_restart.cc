#include "storage/snapshot/warm_restart.h"

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/memory/reclaim/eviction.h"
#include "storage/snapshot/block_file.h"
#include "storage/snapshot/loader.h"
#include "storage/snapshot/progress_log.h"
#include "storage/snapshot/saver.h"

namespace depcache::storage::snapshot {
namespace {

BlockFile FileOf(const Options& options) {
  return {options.file_system, options.data_dir, "snapshot"};
}

// Reads all of the file, so that nothing is loaded from a damaged one.
absl::StatusOr<Header> Verify(const BlockFile& file, const RunInfo& run) {
  std::optional<Header> header;
  DEPCACHE_RETURN_IF_ERROR(file.Read([&](std::string_view block) {
    if (header) return absl::OkStatus();
    const absl::StatusOr<Header> decoded = DecodeHeader(block);
    if (decoded.ok()) header = *decoded;
    return decoded.status();
  }));
  if (!header) return absl::DataLossError("it is empty");
  if (header->run != run.number - 1 ||
      header->counter != run.previous_counter) {
    return absl::FailedPreconditionError(
        "it is not from the last clean shutdown of this data directory");
  }
  return *header;
}

absl::Status LoadFile(Store& store, const BlockFile& file, const RunInfo& run) {
  ProgressLog progress(store.options, "loading");
  const absl::StatusOr<Header> header = Verify(file, run);
  if (!header.ok()) return header.status();
  bool full = false;
  {
    Loader loader(store, *header);
    bool past_header = false;
    const auto add = [&](std::string_view block) DEPCACHE_REQUIRES_GRAPH {
      if (!std::exchange(past_header, true)) return absl::OkStatus();
      progress.Report(loader.loaded(), header->items);
      return loader.AddBlock(block);
    };
    DEPCACHE_RETURN_IF_ERROR(file.Read(add));
    full = loader.full();
  }
  MakeRoom(store);
  Stats stats;
  store.AddTo(stats);
  progress.Finish(absl::StrCat("loaded ", stats.items, " of the snapshot's ",
                               header->items, " items",
                               full ? ", as many as --memory holds," : ""));
  return absl::OkStatus();
}

const char* WhyNoSnapshot(const Options& options, const RunInfo& run) {
  if (options.follower) return "a member of a cluster saves none";
  if (!options.warm_restart) return "--warm-restart is off";
  if (run.number == 1) return "the data directory is new";
  return "the last run saved none: it crashed, was killed, could not write "
         "them, or had --warm-restart off";
}

}  // namespace

void Save(Store& store, const VersionStore& versions) {
  if (!store.options.warm_restart) return;
  ProgressLog progress(store.options, "saving");
  absl::StatusOr<int64_t> items;
  const absl::Status status = FileOf(store.options).Write([&](BlockSink sink) {
    items = SaveBlocks(store, versions.run().number, progress, sink);
    return items.status();
  });
  if (status.ok()) {
    progress.Finish(absl::StrCat("saved a snapshot of ", *items, " items"));
  } else {
    store.options.log(
        Severity::kWarning,
        absl::StrCat("cannot save the snapshot, so the next start "
                     "will have no items: ",
                     status.message()));
  }
}

void Load(Store& store, const VersionStore& versions) {
  const BlockFile file = FileOf(store.options);
  if (store.options.warm_restart && file.Exists()) {
    if (const absl::Status status = LoadFile(store, file, versions.run());
        !status.ok()) {
      store.options.log(Severity::kWarning,
                        absl::StrCat("starting with no items; the snapshot is "
                                     "skipped because ",
                                     status.message()));
      {
        const GraphLock graph(store);
        graph->Invalidate(Scope::kEverything, {}, graph.now(), {});
      }
      MakeRoom(store);
    }
  } else {
    store.options.log(
        Severity::kInfo,
        absl::StrCat("starting with no items, because ",
                     WhyNoSnapshot(store.options, versions.run())));
  }
  file.Remove();
}

}  // namespace depcache::storage::snapshot
