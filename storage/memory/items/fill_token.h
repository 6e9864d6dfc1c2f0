#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_FILL_TOKEN_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_FILL_TOKEN_H_

#include <array>
#include <cstdint>
#include <string_view>

#include "absl/status/statusor.h"
#include "storage/base/names.h"
#include "storage/memory/index/hash.h"

namespace depcache::storage {

// What a fill token says. The server keeps nothing for it.
struct FillToken {
  // The counter at the miss, or earlier by the source's age. Zero, which every
  // change is newer than, if that is not within this run of the server.
  Version missed_at = 0;
  // The id of the lease that came with it, or zero.
  Version lease = 0;

  bool from_this_run() const { return missed_at != 0; }
};

// Writes and reads tokens: 32 hex digits for the run, the counter, and checks
// against damage and against use with another key. A lease whose id is not
// `missed_at` takes 16 more. Thread-safe.
class FillTokens {
 public:
  using Text = std::array<char, 48>;

  // Returns a view of `text`.
  std::string_view Write(FillToken token, const Hashed& key, Text& text) const;
  absl::StatusOr<FillToken> Read(std::string_view text,
                                 const Hashed& key) const;

 private:
  const uint32_t run_ = static_cast<uint32_t>(RandomBits());
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_FILL_TOKEN_H_
