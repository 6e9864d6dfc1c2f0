#include "storage/versions/directory.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "common/status_macros.h"
#include "rocksdb/file_system.h"
#include "storage/base/text.h"
#include "storage/versions/records.h"

namespace depcache::storage::versions {
namespace {

constexpr int kFormat = 1;
constexpr char kFormatPrefix[] = "depcache data format ";
constexpr size_t kProbeBytes = size_t{64} << 10;

bool HoldsRecords(std::string_view file) {
  return file.ends_with(".sst") || file.ends_with(".log");
}

}  // namespace

absl::StatusOr<std::unique_ptr<Directory>> Directory::Open(
    const std::string& path, std::shared_ptr<rocksdb::FileSystem> files) {
  if (path.empty()) {
    return absl::InvalidArgumentError("the data directory's path is empty");
  }
  if (files == nullptr) files = rocksdb::FileSystem::Default();
  auto directory = std::make_unique<Directory>(path, std::move(files));
  DEPCACHE_RETURN_IF_ERROR(directory->Create());
  DEPCACHE_RETURN_IF_ERROR(directory->TakeLock());
  DEPCACHE_RETURN_IF_ERROR(directory->ReadFormat());
  DEPCACHE_RETURN_IF_ERROR(directory->Survey());
  return directory;
}

Directory::Directory(std::string path,
                     std::shared_ptr<rocksdb::FileSystem> files)
    : path_(std::move(path)), files_(std::move(files)) {}

Directory::~Directory() {
  if (lock_ == nullptr) return;
  files_->UnlockFile(lock_, {}, nullptr).PermitUncheckedError();
}

absl::Status Directory::Create() const {
  for (size_t end = 0; end != std::string::npos;) {
    end = path_.find('/', end + 1);
    const std::string folder = path_.substr(0, end);
    if (files_->FileExists(folder, {}, nullptr).ok()) continue;
    DEPCACHE_RETURN_IF_ERROR(Check(
        files_->CreateDirIfMissing(folder, {}, nullptr), "cannot be created"));
    DEPCACHE_RETURN_IF_ERROR(SyncFolder(folder + "/.."));
  }
  return absl::OkStatus();
}

absl::Status Directory::TakeLock() {
  const rocksdb::IOStatus status =
      files_->LockFile(path_ + "/LOCK", {}, &lock_, nullptr);
  // Only its text tells a lock that is taken from any other I/O error.
  const std::string text = status.ToString();
  if (text.starts_with("IO error: While lock file") ||
      text.starts_with("IO error: lock hold by current process")) {
    return Error(absl::StatusCode::kFailedPrecondition,
                 "is locked: another server is using it");
  }
  return Check(status, "cannot be written");
}

absl::Status Directory::ReadFormat() {
  const std::string file = path_ + "/FORMAT";
  if (files_->FileExists(file, {}, nullptr).IsNotFound()) {
    return absl::OkStatus();
  }
  std::string text;
  DEPCACHE_RETURN_IF_ERROR(Check(
      rocksdb::ReadFileToString(files_.get(), file, &text), "cannot be read"));
  absl::string_view number = text;
  int format = 0;
  if (!absl::ConsumePrefix(&number, kFormatPrefix) ||
      !absl::SimpleAtoi(number, &format) || format < 1) {
    return Damaged("FORMAT names no format version");
  }
  if (format > kFormat) {
    return Error(absl::StatusCode::kFailedPrecondition,
                 absl::StrCat("has format ", format,
                              ", from a newer depcache; this one reads format ",
                              kFormat));
  }
  has_format_ = true;
  return absl::OkStatus();
}

// A first start creates CURRENT, files with records, FORMAT and WATERMARK, in
// that order. A later one without an earlier one means that files were lost.
absl::Status Directory::Survey() {
  std::vector<std::string> names;
  const rocksdb::IOStatus listed =
      files_->GetChildren(database_path(), {}, &names, nullptr);
  if (!listed.IsNotFound()) {
    DEPCACHE_RETURN_IF_ERROR(Check(listed, "cannot be read"));
  }
  has_database_ = std::ranges::count(names, "CURRENT") > 0;
  if (!has_database_ &&
      (has_format_ || std::ranges::any_of(names, HoldsRecords))) {
    return Damaged(names.empty() ? "the versions folder is missing or empty"
                                 : "versions/CURRENT is missing");
  }

  const std::string file = path_ + "/WATERMARK";
  if (files_->FileExists(file, {}, nullptr).IsNotFound()) {
    return absl::OkStatus();
  }
  if (!has_format_) return Damaged("FORMAT is missing");
  std::string bytes;
  DEPCACHE_RETURN_IF_ERROR(Check(
      rocksdb::ReadFileToString(files_.get(), file, &bytes), "cannot be read"));
  watermark_ = DecodeWatermark(bytes).value_or(0);
  return absl::OkStatus();
}

absl::Status Directory::WriteFormat() {
  const std::string draft = path_ + "/FORMAT.tmp";
  DEPCACHE_RETURN_IF_ERROR(SyncFolder(path_));
  rocksdb::IOStatus status = rocksdb::WriteStringToFile(
      files_.get(), absl::StrCat(kFormatPrefix, kFormat, "\n"), draft,
      /*should_sync=*/true);
  if (status.ok()) {
    status = files_->RenameFile(draft, path_ + "/FORMAT", {}, nullptr);
  }
  DEPCACHE_RETURN_IF_ERROR(Check(status, "cannot be written"));
  has_format_ = true;
  return SyncFolder(path_);
}

absl::Status Directory::OpenWatermark() {
  const std::string file = path_ + "/WATERMARK";
  // A valid one is only ever overwritten, so that a crash cannot empty it.
  if (watermark_ == 0 || files_->FileExists(file, {}, nullptr).IsNotFound()) {
    DEPCACHE_RETURN_IF_ERROR(
        Check(rocksdb::WriteStringToFile(files_.get(), "", file),
              "cannot be written"));
  }
  DEPCACHE_RETURN_IF_ERROR(SyncFolder(path_));
  return Check(files_->NewRandomRWFile(file, {}, &watermark_file_, nullptr),
               "cannot be written");
}

absl::Status Directory::SetWatermark(int64_t commit) {
  if (watermark_file_ == nullptr) DEPCACHE_RETURN_IF_ERROR(OpenWatermark());
  watermark_ = commit;
  rocksdb::IOStatus status =
      watermark_file_->Write(0, EncodeWatermark(commit), {}, nullptr);
  if (status.ok()) status = watermark_file_->Sync({}, nullptr);
  if (!status.ok()) watermark_file_.reset();
  return Check(status, "cannot be written");
}

absl::Status Directory::Probe() const {
  const std::string file = path_ + "/PROBE.tmp";
  const rocksdb::IOStatus status = rocksdb::WriteStringToFile(
      files_.get(), std::string(kProbeBytes, '.'), file, /*should_sync=*/true);
  files_->DeleteFile(file, {}, nullptr).PermitUncheckedError();
  return Check(status, "cannot be written");
}

absl::Status Directory::SyncFolder(const std::string& path) const {
  std::unique_ptr<rocksdb::FSDirectory> folder;
  rocksdb::IOStatus status = files_->NewDirectory(path, {}, &folder, nullptr);
  if (status.ok()) status = folder->Fsync({}, nullptr);
  return Check(status, "cannot be synced");
}

absl::Status Directory::Error(absl::StatusCode code,
                              std::string_view problem) const {
  return {code,
          absl::StrCat("data directory ", Quote(path_), " ", ToAbsl(problem))};
}

absl::Status Directory::Damaged(std::string_view cause) const {
  return Error(absl::StatusCode::kDataLoss,
               absl::StrCat("is damaged: ", ToAbsl(cause)));
}

absl::Status Directory::Check(const rocksdb::Status& status,
                              std::string_view problem) const {
  if (status.ok()) return absl::OkStatus();
  // Quoted because it may hold the path, or bytes of a damaged file.
  const std::string cause = Quote(status.ToString());
  if (status.IsCorruption()) return Damaged(cause);
  return Error(absl::StatusCode::kUnavailable,
               absl::StrCat(ToAbsl(problem), ": ", cause));
}

}  // namespace depcache::storage::versions
