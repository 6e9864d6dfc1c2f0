#ifndef DEPCACHE_SERVICE_MEMCACHED_RETRIEVAL_H_
#define DEPCACHE_SERVICE_MEMCACHED_RETRIEVAL_H_

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "service/base/buffer_pool.h"
#include "service/memcached/command.h"
#include "service/memcached/port.h"
#include "service/memcached/replies.h"
#include "storage/holds/recalls.h"

namespace depcache::service::memcached {

// The query that `key`, such as "a.*", stands for when no item has that name.
std::optional<storage::DimensionQuery> AsWildcard(std::string_view key);
void AppendMatch(std::string_view match, std::string& listing);

// Appends a VALUE line and its data.
void AppendValue(std::string_view key, const storage::Lookup& lookup,
                 bool with_unique, std::string& out);

// The VALUE of the first key of a retrieval, or nothing for a miss. `recalls`
// is as for Execute, here and below.
std::string RetrieveOne(Port& port, const Command& command,
                        storage::Recalls& recalls);

// One get, gets, gat, gats or query_dimension, run a piece at a time: its reply
// can be far larger than a connection may buffer.
class Retrieval {
 public:
  Retrieval(Port& port, const Command& command, Replies& replies,
            storage::Recalls& recalls);

  // `words` are the command's, at whatever address they are now. Returns
  // whether the reply is complete.
  bool Continue(std::string_view words);
  // Whether it is amid a dimension, each page of which is a long step.
  bool listing() const { return listing_.has_value(); }

 private:
  // A query of a dimension, such as "a.*", whose pages are being gathered.
  struct Listing {
    explicit Listing(BufferPool& pool) : claim(pool, 0) {}

    BufferPool::Claim claim;
    std::string page_token;
    std::string data;
  };

  // Each takes the keys that it has dealt with off `words`.
  void ReadKeys(std::string_view& words);
  void ReadAndTouchKey(std::string_view& words);
  void ListPage(std::string_view& words);

  void AddValue(std::string_view key, const storage::Lookup& lookup);

  Port& port_;
  Replies& replies_;
  storage::Recalls& recalls_;
  const bool with_unique_;
  const bool lists_;
  const std::optional<storage::Duration> ttl_;
  size_t done_bytes_ = 0;
  std::optional<Listing> listing_;
  // Ends the reply in place of END.
  absl::Status failure_;
};

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_RETRIEVAL_H_
