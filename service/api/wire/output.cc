#include "service/api/wire/output.h"

#include <algorithm>
#include <utility>

#include "grpc/support/alloc.h"
#include "grpcpp/support/slice.h"

namespace depcache::service {

Output::~Output() { gpr_free(data_); }

void Output::Swap(Output& other) {
  std::swap(data_, other.data_);
  std::swap(size_, other.size_);
  std::swap(capacity_, other.capacity_);
}

void Output::Reserve(size_t bytes) {
  if (bytes <= capacity_) return;
  data_ = static_cast<uint8_t*>(gpr_realloc(data_, bytes));
  capacity_ = bytes;
}

void Output::Grow(size_t more) {
  Reserve(std::max(size_ + more, 2 * capacity_));
}

void Output::Append(std::string_view bytes) {
  std::copy(bytes.begin(), bytes.end(), Extend(bytes.size()));
}

void Output::SendTo(Responder& responder) {
  // Back-pressure counts the size, so little more than that may be held.
  if (capacity_ > 2 * size_ + 4096) {
    data_ = static_cast<uint8_t*>(gpr_realloc(data_, size_ + 1));
  }
  capacity_ = 0;
  const grpc::Slice slice(std::exchange(data_, nullptr),
                          std::exchange(size_, 0), gpr_free);
  grpc::ByteBuffer buffer(&slice, 1);
  responder.Respond(buffer);
}

}  // namespace depcache::service
