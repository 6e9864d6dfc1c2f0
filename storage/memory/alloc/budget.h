#ifndef DEPCACHE_STORAGE_MEMORY_ALLOC_BUDGET_H_
#define DEPCACHE_STORAGE_MEMORY_ALLOC_BUDGET_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "storage/types.h"

namespace depcache::storage {

// Above this, the heap keeps the unused rest of a size class out of memory.
inline constexpr size_t kLargestUntrimmedBytes = size_t{1} << 20;

// How large an allocation of `bytes` could be at no extra cost: jemalloc's size
// class, or whole pages where the rest of the class is never touched.
constexpr size_t SizeClass(size_t bytes) {
  size_t step = 16;
  if (bytes > kLargestUntrimmedBytes) {
    step = 4096;
  } else if (bytes > 128) {
    step = std::bit_floor(bytes - 1) / 4;
  }
  return (bytes + step - 1) & ~(step - 1);
}

// jemalloc starts a larger allocation at a random place in an extra page.
inline constexpr size_t kLargestUnpaddedBytes = size_t{14} << 10;

// The resident memory that an allocation of `bytes` takes.
constexpr size_t Footprint(size_t bytes) {
  return SizeClass(bytes) + (bytes > kLargestUnpaddedBytes ? 4096 : 0);
}

// The bytes spent on one kind of thing. Thread-safe.
class Account {
 public:
  void Charge(size_t bytes) { bytes_.fetch_add(bytes, kOrder); }
  void Refund(size_t bytes) { bytes_.fetch_sub(bytes, kOrder); }
  void Adjust(size_t before, size_t after) {
    if (before != after) Charge(after - before);
  }
  size_t bytes() const { return bytes_.load(kOrder); }

 private:
  static constexpr auto kOrder = std::memory_order_relaxed;
  std::atomic<size_t> bytes_ = 0;
};

// Counts memory against a limit. It refuses nothing: a writer that goes over
// evicts before it returns. Thread-safe.
class alignas(64) Budget {
 public:
  explicit Budget(size_t limit) : limit_(limit) {}

  Account& operator[](MemoryKind kind) {
    return accounts_[static_cast<size_t>(kind)];
  }
  size_t limit() const { return limit_; }
  size_t used() const {
    size_t sum = 0;
    for (const Account& account : accounts_) sum += account.bytes();
    return sum;
  }
  bool exceeded() const { return used() > limit_; }

 private:
  const size_t limit_;
  std::array<Account, kMemoryKindCount> accounts_;
};

// Charges a container's memory to an account.
template <typename T>
struct ChargedAllocator {
  using value_type = T;

  explicit ChargedAllocator(Account& to) : account(&to) {}
  template <typename U>
  // NOLINTNEXTLINE(google-explicit-constructor): allocators convert implicitly.
  ChargedAllocator(const ChargedAllocator<U>& other) : account(other.account) {}

  T* allocate(size_t count) {
    account->Charge(Footprint(count * sizeof(T)));
    return std::allocator<T>().allocate(count);
  }
  void deallocate(T* memory, size_t count) {
    account->Refund(Footprint(count * sizeof(T)));
    std::allocator<T>().deallocate(memory, count);
  }
  bool operator==(const ChargedAllocator&) const = default;

  Account* account;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ALLOC_BUDGET_H_
