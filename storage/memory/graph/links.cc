#include "storage/memory/graph/links.h"

#include <algorithm>

#include "storage/memory/alloc/budget.h"

namespace depcache::storage {

size_t Links::heap_footprint() const {
  return block() == nullptr ? 0 : Footprint((1 + capacity()) * sizeof(Cell));
}

void Links::Push(Link link, size_t more) {
  const size_t count = size();
  if (count == capacity())
    MoveToBlock(count, count + std::max((count + 1) / 2, 1 + more));
  if (block() != nullptr) ++head_.number;
  Set(count, link);
}

void Links::Pop() {
  const size_t count = size() - 1;
  if (count <= 1) {
    const Cell* const old = block();
    head_ = count == 0 ? Cell() : old[1];
    delete[] old;
  } else if (count * 4 <= capacity()) {
    MoveToBlock(count, 2 * count);
  } else {
    --head_.number;
  }
}

void Links::MoveToBlock(size_t count, size_t room) {
  const size_t length = SizeClass((1 + room) * sizeof(Cell)) / sizeof(Cell);
  Cell* const fresh = new Cell[length];
  fresh->number = static_cast<uint32_t>(length - 1);
  std::copy_n(cells(), count, fresh + 1);
  delete[] block();
  head_ = Cell(reinterpret_cast<uintptr_t>(fresh) | kOnHeap,
               static_cast<uint32_t>(count));
}

}  // namespace depcache::storage
