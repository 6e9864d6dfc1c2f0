#ifndef DEPCACHE_TESTS_MODEL_INSPECTION_CHECK_H_
#define DEPCACHE_TESTS_MODEL_INSPECTION_CHECK_H_

#include "absl/status/status.h"
#include "storage/inspection.h"
#include "tests/model/model.h"
#include "tests/model/operation.h"

namespace depcache::model {

// Fails unless the model allows `actual` as the answer to the Inspect `op`.
absl::Status CheckInspection(const Model& model, const Operation& op,
                             const storage::Inspection& actual);

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_INSPECTION_CHECK_H_
