#ifndef DEPCACHE_TESTS_SUPPORT_FAULTY_FILE_SYSTEM_H_
#define DEPCACHE_TESTS_SUPPORT_FAULTY_FILE_SYSTEM_H_

#include <pthread.h>

#include <array>
#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

#include "rocksdb/file_system.h"

namespace depcache::test {

// The real file system, with faults on demand. Pass it as
// Options::file_system. Thread-safe.
//
// Syncs are recorded and not passed on, so tests do not wait for a real disk.
class FaultyFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  using Debug = rocksdb::IODebugContext;
  using Io = rocksdb::IOOptions;
  using Result = rocksdb::IOStatus;

  enum class Fault {
    kNone,
    // Appends and syncs fail. An append first writes half of its bytes.
    kNoSpace,
    // As kNoSpace, and files cannot be created, renamed or deleted either. The
    // disk stays as it would after kill -9.
    kIoError,
    // Only syncs fail.
    kSyncError,
    // Only the creation of RocksDB's manifest fails, and so its writable open.
    kManifestError,
    // The log has room, and what RocksDB writes in the background has none.
    kNoSpaceToFlush,
    kNoSpaceToCompact,
    // As kIoError, but only the steps of a flush count toward `after`.
    kIoErrorToFlush,
  };

  // What a power loss makes of the bytes that were not synced. All but kCut
  // keep the length of the file.
  enum class Tear { kCut, kZeros, kZeroEnd, kZeroStart, kGarbageInside };
  static constexpr std::array kTears = {Tear::kCut, Tear::kZeros,
                                        Tear::kZeroEnd, Tear::kZeroStart,
                                        Tear::kGarbageInside};

  // Tears `path` from byte `synced` on, if it exists and is that long.
  static void TearFile(const std::string& path, uint64_t synced, Tear tear) {
    std::error_code deleted_since;
    const uint64_t size = std::filesystem::file_size(path, deleted_since);
    if (deleted_since || size <= synced) return;
    const uint64_t third = (size - synced + 2) / 3;
    const auto fill = [&](uint64_t offset, uint64_t bytes, char with) {
      std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary);
      file.seekp(static_cast<std::streamoff>(offset))
          << std::string(bytes, with);
    };
    switch (tear) {
      case Tear::kCut:
        return std::filesystem::resize_file(path, synced);
      case Tear::kZeros:
        return fill(synced, size - synced, 0);
      case Tear::kZeroEnd:
        return fill(size - third, third, 0);
      case Tear::kZeroStart:
        return fill(synced, third, 0);
      case Tear::kGarbageInside:
        return fill(synced + third - 1, third, '?');
    }
  }

  FaultyFileSystem() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}

  // Lets `after` more changes and syncs through, then fails until Heal.
  void Fail(Fault fault, int after = 0) {
    const std::lock_guard lock(mutex_);
    fault_ = fault;
    grace_ = after;
  }
  void Heal() { Fail(Fault::kNone); }
  // How many operations have been failed.
  int failures() const { return Locked(failures_); }
  uint64_t table_bytes_read() const { return table_bytes_read_; }

  // While held, each sync of a file, or each read of a table file, waits.
  void HoldSyncs(bool hold) { SetGate(sync_gate_, hold); }
  void HoldReads(bool hold) { SetGate(read_gate_, hold); }
  int held_syncs() const { return Locked(sync_gate_.waiting); }
  int held_reads() const { return Locked(read_gate_.waiting); }

  // Tears what each file was given after its last sync. For a power loss, call
  // Fail(kIoError), destroy the store, then call this and Heal. Changes to
  // directories are kept, which a power loss may do too.
  void DropUnsyncedWrites(Tear tear = Tear::kCut) {
    const std::lock_guard lock(mutex_);
    for (const auto& [path, sizes] : files_)
      TearFile(path, sizes->synced, tear);
    files_.clear();
  }

  const char* Name() const override { return "FaultyFileSystem"; }

  Result NewWritableFile(const std::string& path,
                         const rocksdb::FileOptions& options,
                         std::unique_ptr<rocksdb::FSWritableFile>* file,
                         Debug* debug) override;
  Result NewRandomAccessFile(const std::string& path,
                             const rocksdb::FileOptions& options,
                             std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                             Debug* debug) override;
  Result NewRandomRWFile(const std::string& path,
                         const rocksdb::FileOptions& options,
                         std::unique_ptr<rocksdb::FSRandomRWFile>* file,
                         Debug* debug) override;

  Result NewDirectory(const std::string& path, const Io& io,
                      std::unique_ptr<rocksdb::FSDirectory>* folder,
                      Debug* debug) override {
    Result result = target()->NewDirectory(path, io, folder, debug);
    if (result.ok()) *folder = std::make_unique<Folder>();
    return result;
  }

  Result RenameFile(const std::string& from, const std::string& to,
                    const Io& io, Debug* debug) override {
    if (Result fault = Admit(Step::kName); !fault.ok()) return fault;
    const std::lock_guard lock(mutex_);
    files_.erase(to);
    if (auto moved = files_.extract(from)) files_[to] = moved.mapped();
    return target()->RenameFile(from, to, io, debug);
  }
  Result DeleteFile(const std::string& path, const Io& io,
                    Debug* debug) override {
    if (Result fault = Admit(Step::kName); !fault.ok()) return fault;
    return target()->DeleteFile(path, io, debug);
  }
  Result CreateDirIfMissing(const std::string& path, const Io& io,
                            Debug* debug) override {
    if (Result fault = Admit(Step::kName); !fault.ok()) return fault;
    return target()->CreateDirIfMissing(path, io, debug);
  }

 private:
  class AppendedFile;
  class OverwrittenFile;
  class TableFile;

  struct Folder final : rocksdb::FSDirectory {
    Result Fsync(const Io& /*io*/, Debug* /*debug*/) override {
      return Result::OK();
    }
  };

  enum class Step { kName, kManifest, kAppend, kSync };
  struct Gate {
    bool held = false;
    int waiting = 0;
  };
  struct Sizes {
    uint64_t written = 0;
    uint64_t synced = 0;
  };

  // RocksDB flushes on "rocksdb:high" and compacts on "rocksdb:low".
  static bool OnThread(std::string_view prefix) {
    std::array<char, 16> name{};
    pthread_getname_np(pthread_self(), name.data(), name.size());
    return std::string_view(name.data()).starts_with(prefix);
  }

  Result Admit(Step step) {
    const std::lock_guard lock(mutex_);
    if (fault_ == Fault::kIoErrorToFlush) {
      if (!OnThread("rocksdb:high") || grace_-- > 0) return Result::OK();
      fault_ = Fault::kIoError;
    }
    if (fault_ == Fault::kNone || grace_-- > 0) return Result::OK();
    const bool no_space =
        step >= Step::kAppend &&
        (fault_ == Fault::kNoSpace ||
         (fault_ == Fault::kNoSpaceToFlush && OnThread("rocksdb:high")) ||
         (fault_ == Fault::kNoSpaceToCompact && OnThread("rocksdb:low")));
    const bool fails =
        no_space || fault_ == Fault::kIoError ||
        (fault_ == Fault::kSyncError && step == Step::kSync) ||
        (fault_ == Fault::kManifestError && step == Step::kManifest);
    if (!fails) return Result::OK();
    ++failures_;
    if (!no_space) return Result::IOError("injected fault");
    Result full = Result::NoSpace("injected fault");
    full.SetRetryable(true);
    return full;
  }

  void SetGate(Gate& gate, bool hold) {
    const std::lock_guard lock(mutex_);
    gate.held = hold;
    gate_changed_.notify_all();
  }
  void Pass(Gate& gate) {
    std::unique_lock lock(mutex_);
    ++gate.waiting;
    gate_changed_.wait(lock, [&] { return !gate.held; });
    --gate.waiting;
  }
  int Locked(const int& value) const {
    const std::lock_guard lock(mutex_);
    return value;
  }

  mutable std::mutex mutex_;
  std::condition_variable gate_changed_;
  Fault fault_ = Fault::kNone;
  int64_t grace_ = 0;
  int failures_ = 0;
  Gate sync_gate_;
  Gate read_gate_;
  std::atomic<uint64_t> table_bytes_read_ = 0;
  std::map<std::string, std::shared_ptr<Sizes>> files_;
};

class FaultyFileSystem::AppendedFile final
    : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  AppendedFile(std::unique_ptr<rocksdb::FSWritableFile> file,
               FaultyFileSystem& owner, std::shared_ptr<Sizes> sizes)
      : FSWritableFileOwnerWrapper(std::move(file)),
        owner_(owner),
        sizes_(std::move(sizes)) {}

  Result Append(const rocksdb::Slice& data, const Io& io,
                Debug* debug) override {
    const Result fault = owner_.Admit(Step::kAppend);
    const size_t size = fault.ok() ? data.size() : data.size() / 2;
    const Result result = target()->Append({data.data(), size}, io, debug);
    const std::lock_guard lock(owner_.mutex_);
    sizes_->written += size;
    return fault.ok() ? result : fault;
  }
  Result Append(const rocksdb::Slice& data, const Io& io,
                const rocksdb::DataVerificationInfo& /*checksum*/,
                Debug* debug) override {
    return Append(data, io, debug);
  }
  Result Sync(const Io& /*io*/, Debug* /*debug*/) override {
    owner_.Pass(owner_.sync_gate_);
    if (Result fault = owner_.Admit(Step::kSync); !fault.ok()) return fault;
    const std::lock_guard lock(owner_.mutex_);
    sizes_->synced = sizes_->written;
    return Result::OK();
  }
  Result Fsync(const Io& io, Debug* debug) override { return Sync(io, debug); }

 private:
  FaultyFileSystem& owner_;
  const std::shared_ptr<Sizes> sizes_;
};

class FaultyFileSystem::OverwrittenFile final
    : public rocksdb::FSRandomRWFileOwnerWrapper {
 public:
  OverwrittenFile(std::unique_ptr<rocksdb::FSRandomRWFile> file,
                  FaultyFileSystem& owner, std::string path)
      : FSRandomRWFileOwnerWrapper(std::move(file)),
        owner_(owner),
        path_(std::move(path)) {}

  Result Write(uint64_t offset, const rocksdb::Slice& data, const Io& io,
               Debug* debug) override {
    if (Result fault = owner_.Admit(Step::kName); !fault.ok()) return fault;
    const std::lock_guard lock(owner_.mutex_);
    owner_.files_[path_] = std::make_shared<Sizes>(Sizes{.synced = offset});
    return FSRandomRWFileOwnerWrapper::Write(offset, data, io, debug);
  }
  Result Sync(const Io& /*io*/, Debug* /*debug*/) override {
    if (Result fault = owner_.Admit(Step::kSync); !fault.ok()) return fault;
    const std::lock_guard lock(owner_.mutex_);
    owner_.files_.erase(path_);
    return Result::OK();
  }

 private:
  FaultyFileSystem& owner_;
  const std::string path_;
};

class FaultyFileSystem::TableFile final
    : public rocksdb::FSRandomAccessFileOwnerWrapper {
 public:
  TableFile(std::unique_ptr<rocksdb::FSRandomAccessFile> file,
            FaultyFileSystem& owner)
      : FSRandomAccessFileOwnerWrapper(std::move(file)), owner_(owner) {}

  Result Read(uint64_t offset, size_t size, const Io& io, rocksdb::Slice* bytes,
              char* scratch, Debug* debug) const override {
    owner_.Pass(owner_.read_gate_);
    owner_.table_bytes_read_ += size;
    return target()->Read(offset, size, io, bytes, scratch, debug);
  }

 private:
  FaultyFileSystem& owner_;
};

inline rocksdb::IOStatus FaultyFileSystem::NewWritableFile(
    const std::string& path, const rocksdb::FileOptions& options,
    std::unique_ptr<rocksdb::FSWritableFile>* file, Debug* debug) {
  const bool manifest = path.find("/MANIFEST-") != std::string::npos;
  Result result = Admit(manifest ? Step::kManifest : Step::kName);
  if (result.ok())
    result = target()->NewWritableFile(path, options, file, debug);
  if (!result.ok()) return result;
  const std::lock_guard lock(mutex_);
  files_[path] = std::make_shared<Sizes>();
  *file = std::make_unique<AppendedFile>(std::move(*file), *this, files_[path]);
  return result;
}

inline rocksdb::IOStatus FaultyFileSystem::NewRandomAccessFile(
    const std::string& path, const rocksdb::FileOptions& options,
    std::unique_ptr<rocksdb::FSRandomAccessFile>* file, Debug* debug) {
  Result result = target()->NewRandomAccessFile(path, options, file, debug);
  if (result.ok()) *file = std::make_unique<TableFile>(std::move(*file), *this);
  return result;
}

inline rocksdb::IOStatus FaultyFileSystem::NewRandomRWFile(
    const std::string& path, const rocksdb::FileOptions& options,
    std::unique_ptr<rocksdb::FSRandomRWFile>* file, Debug* debug) {
  Result result = target()->NewRandomRWFile(path, options, file, debug);
  if (!result.ok()) return result;
  *file = std::make_unique<OverwrittenFile>(std::move(*file), *this, path);
  return result;
}

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_SUPPORT_FAULTY_FILE_SYSTEM_H_
