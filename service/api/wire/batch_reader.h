#ifndef DEPCACHE_SERVICE_API_WIRE_BATCH_READER_H_
#define DEPCACHE_SERVICE_API_WIRE_BATCH_READER_H_

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "storage/types.h"

namespace depcache::service {

// Checks the bytes of a BatchRequest or PipelineRequest and splits them into
// operations, without building messages.
//
// The plain forms of Get, BatchGet and Set are decoded to views of the bytes.
// Anything else, and anything wrong or unusual, is left to the generated code,
// so the two cannot disagree on an edge case.
class BatchReader {
 public:
  enum class Form : uint8_t { kGet, kBatchGet, kSet, kOther };

  struct Step {
    Form form;
    // The serialized Operation.
    std::string_view bytes;
    // Its part of names(): the keys of a read, or the tags of a Set.
    size_t first_name = 0;
    size_t name_count = 0;
    // Of a Set.
    size_t set = 0;
    size_t first_dependency = 0;
    size_t dependency_count = 0;
    // Of a read.
    storage::HolderId holder = 0;
  };

  // Fails if there are too many operations or any is malformed. The views last
  // as long as `request`, and until the next Read.
  absl::Status Read(std::string_view request, const char* type_name);

  const std::vector<Step>& steps() const { return steps_; }
  // The keys of consecutive kGet steps are consecutive too.
  storage::Names names(size_t first, size_t count) const {
    return {names_.data() + first, count};
  }
  storage::SetRequest SetOf(const Step& step) const;
  // The keys of the kSet steps, by Step::set.
  storage::Names set_keys() const { return set_keys_; }

 private:
  Form Decode(std::string_view operation, storage::HolderId& holder);
  template <typename Request>
  bool DecodeRead(std::string_view request, storage::HolderId& holder);
  bool DecodeSet(std::string_view request);
  bool AddName(std::string_view name);
  bool AddDependency(std::string_view message);

  std::vector<Step> steps_;
  std::vector<std::string_view> names_;
  std::vector<storage::Dependency> dependencies_;
  std::vector<storage::SetRequest> sets_;
  std::vector<std::string_view> set_keys_;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_WIRE_BATCH_READER_H_
