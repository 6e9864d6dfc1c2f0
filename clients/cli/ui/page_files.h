#ifndef DEPCACHE_CLIENTS_CLI_UI_PAGE_FILES_H_
#define DEPCACHE_CLIENTS_CLI_UI_PAGE_FILES_H_

#include <string_view>

namespace depcache::cli {

// The text of a file in page/, or of dagre.js; empty for any other name.
// page_files.cmake writes the definition.
std::string_view PageFile(std::string_view name);

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_UI_PAGE_FILES_H_
