#ifndef DEPCACHE_STORAGE_PAGE_TOKEN_H_
#define DEPCACHE_STORAGE_PAGE_TOKEN_H_

// The page tokens of QueryDimension. One holds the last key examined and a
// check that ties it to its query, and is the same on every server.

#include <string>

#include "absl/status/statusor.h"
#include "storage/types.h"

namespace depcache::storage {

std::string MakePageToken(const DimensionQuery& query,
                          const std::string& after);

// Empty for the first page.
absl::StatusOr<std::string> ParsePageToken(const DimensionQuery& query);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_PAGE_TOKEN_H_
