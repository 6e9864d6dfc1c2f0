#include "storage/holds/marker.h"

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "rocksdb/file_system.h"
#include "storage/base/text.h"

namespace depcache::storage {
namespace {

using std::chrono::milliseconds;

constexpr char kMarkerPrefix[] = "NEAR-";
// A new directory may replace a lost one, whose timeout nobody knows. A longer
// wait would make the first writes of every new server miss their deadlines.
constexpr std::chrono::seconds kLongestFirstWait{1};

using Markers = std::map<milliseconds, std::string>;

std::shared_ptr<rocksdb::FileSystem> FilesOf(const Options& options) {
  return options.file_system != nullptr ? options.file_system
                                        : rocksdb::FileSystem::Default();
}

rocksdb::IOStatus FindMarkers(const Options& options, Markers& markers) {
  std::vector<std::string> names;
  rocksdb::IOStatus status =
      FilesOf(options)->GetChildren(options.data_dir, {}, &names, nullptr);
  for (const std::string& name : names) {
    absl::string_view number = name;
    uint32_t length = 0;
    if (absl::ConsumePrefix(&number, kMarkerPrefix) &&
        absl::SimpleAtoi(number, &length)) {
      markers[milliseconds(length)] = options.data_dir + "/" + name;
    }
  }
  return status;
}

rocksdb::IOStatus WriteMarker(const Options& options) {
  const auto files = FilesOf(options);
  rocksdb::IOStatus status = rocksdb::WriteStringToFile(
      files.get(), "",
      absl::StrCat(
          options.data_dir, "/", kMarkerPrefix,
          std::chrono::ceil<milliseconds>(options.near_timeout).count()),
      /*should_sync=*/true);
  std::unique_ptr<rocksdb::FSDirectory> folder;
  if (status.ok())
    status = files->NewDirectory(options.data_dir, {}, &folder, nullptr);
  return status.ok() ? folder->Fsync({}, nullptr) : status;
}

}  // namespace

absl::StatusOr<Duration> MarkHolds(const Options& options, bool first_run) {
  Markers markers;
  rocksdb::IOStatus status = FindMarkers(options, markers);
  const milliseconds earlier =
      markers.empty() ? milliseconds(0) : markers.rbegin()->first;
  // A member's copies end with its right to serve, which the others outwait.
  const Duration own = options.follower ? Duration() : options.near_timeout;
  // Not over an existing one, which a failed write would remove.
  if (status.ok() && own > earlier) status = WriteMarker(options);
  if (!status.ok()) {
    return absl::UnavailableError(
        absl::StrCat("data directory ", Quote(options.data_dir),
                     " cannot be used: ", Quote(status.ToString())));
  }
  if (markers.empty()) {
    return first_run ? std::min<Duration>(own, kLongestFirstWait) : Duration();
  }
  options.log(Severity::kWarning,
              absl::StrCat("clients may have copies from the last run, so no "
                           "change is acknowledged for ",
                           earlier.count(), "ms"));
  return earlier;
}

void UnmarkHolds(const Options& options) {
  // One that stays costs the next start only a wait.
  Markers markers;
  FindMarkers(options, markers).PermitUncheckedError();
  for (const auto& [length, path] : markers)
    FilesOf(options)->DeleteFile(path, {}, nullptr).PermitUncheckedError();
}

}  // namespace depcache::storage
