#include "storage/memory/index/cell_array.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>

namespace depcache::storage {

uint64_t CellArray::Pack(uint32_t hash, const void* object) {
  const uint64_t cell =
      uint64_t{hash} << kAddressBits | reinterpret_cast<uintptr_t>(object) >> 3;
  if (ObjectOf(cell) != object) {
    std::fputs("depcache needs 8-byte-aligned, 48-bit addresses\n", stderr);
    std::abort();
  }
  return cell;
}

uint64_t* CellArray::Locate(uint64_t cell) const {
  uint64_t* at = Home(HashOf(cell));
  while (*at != cell) ++at;
  return at;
}

void CellArray::Insert(uint64_t cell, Account& account) {
  // Small steps keep the load between 0.7 and 0.88: about 10 bytes an entry.
  if (size_t{count_} * 8 >= size_t{homes_} * 7) {
    // All of the next size of allocation, but for a tail.
    const size_t length =
        SizeClass((size_t{homes_} * 9 / 8 + 8) * sizeof(uint64_t)) /
        sizeof(uint64_t);
    Rebuild(length - std::clamp<size_t>(length / 16, 2, 24), account);
  }
  uint64_t* at = Seek(HashOf(cell));
  uint64_t* gap = at;
  while (*gap != 0) ++gap;
  if (gap == end()) {
    Rebuild(homes_, account);
    at = Seek(HashOf(cell));
    for (gap = at; *gap != 0;) ++gap;
  }
  std::copy_backward(at, gap, gap + 1);
  *at = cell;
  ++count_;
}

void CellArray::Erase(uint64_t cell, Account& account) {
  uint64_t* at = Locate(cell);
  for (; at[1] != 0 && Home(HashOf(at[1])) <= at; ++at) at[0] = at[1];
  *at = 0;
  if (--count_ == 0) {
    Clear(account);
  } else if (size_t{count_} * 6 < homes_ && homes_ > 16) {
    Rebuild(homes_ / 2, account);
  }
}

void CellArray::Clear(Account& account) {
  if (cells_ != &no_cells_) {
    ChargedAllocator<uint64_t>(account).deallocate(cells_, length_);
  }
  cells_ = &no_cells_;
  homes_ = 0;
  length_ = 1;
}

void CellArray::Rebuild(size_t homes, Account& account) {
  const auto place_all = [&](auto put) {
    size_t next = 0;
    for (const uint64_t* cell = cells_; cell != end(); ++cell) {
      if (*cell == 0) continue;
      next = std::max(next, HomeIndex(HashOf(*cell), homes));
      put(next++, *cell);
    }
    return next;
  };
  // The last run may spill past the last home. Two more cells leave room for
  // one insertion and the empty cell at the end.
  const size_t used = std::max(homes, place_all([](size_t, uint64_t) {}));
  const size_t length =
      SizeClass((used + 2) * sizeof(uint64_t)) / sizeof(uint64_t);
  uint64_t* fresh = ChargedAllocator<uint64_t>(account).allocate(length);
  std::fill_n(fresh, length, 0);
  place_all([&](size_t index, uint64_t cell) { fresh[index] = cell; });
  Clear(account);
  cells_ = fresh;
  homes_ = static_cast<uint32_t>(homes);
  length_ = static_cast<uint32_t>(length);
}

}  // namespace depcache::storage
