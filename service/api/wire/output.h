#ifndef DEPCACHE_SERVICE_API_WIRE_OUTPUT_H_
#define DEPCACHE_SERVICE_API_WIRE_OUTPUT_H_

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "service/api/executor.h"

namespace depcache::service {

// The bytes of one response. Unlike a string it grows without clearing, and
// gRPC takes its memory over without a copy.
class Output {
 public:
  Output() = default;
  Output(Output&& other) noexcept { Swap(other); }
  ~Output();

  void Swap(Output& other);
  void Reserve(size_t bytes);

  // Adds `bytes` bytes for the caller to write.
  uint8_t* Extend(size_t bytes) {
    if (size_ + bytes > capacity_) Grow(bytes);
    size_ += bytes;
    return data_ + size_ - bytes;
  }
  void Append(std::string_view bytes);
  void Truncate(size_t size) { size_ = size; }

  size_t size() const { return size_; }
  uint8_t* data() { return data_; }
  std::string_view view() const {
    return {reinterpret_cast<const char*>(data_), size_};
  }

  // Leaves this empty.
  void SendTo(Responder& responder);

 private:
  void Grow(size_t more);

  uint8_t* data_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_WIRE_OUTPUT_H_
