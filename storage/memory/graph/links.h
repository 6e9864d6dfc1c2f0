#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_LINKS_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_LINKS_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "storage/base/prefetch.h"

namespace depcache::storage {

struct Node;

// One end of an edge. `twin` is the index of the other end in `node`'s list, so
// that an edge is removed in constant time.
struct Link {
  Node* node;
  uint32_t twin;
};

// A node's edges in one direction. A link takes 12 bytes, and so does the list
// itself, which holds a lone link in place. It is not a standard vector because
// with two of those a node would not fit in a cache line.
class Links {
 private:
  // A word and a number, without padding.
  struct Cell {
    Cell() = default;
    Cell(uintptr_t word, uint32_t value) : number(value) {
      std::memcpy(bytes.data(), &word, sizeof(word));
    }
    template <typename T>
    T* pointer() const {
      // NOLINTNEXTLINE(performance-no-int-to-ptr): the cell packs a pointer.
      return reinterpret_cast<T*>(word() & ~kOnHeap);
    }
    uintptr_t word() const {
      uintptr_t word = 0;
      std::memcpy(&word, bytes.data(), sizeof(word));
      return word;
    }

    std::array<char, sizeof(uintptr_t)> bytes{};
    uint32_t number = 0;
  };

 public:
  class Iterator {
   public:
    explicit Iterator(const Cell* at) : at_(at) {}
    Link operator*() const { return {at_->pointer<Node>(), at_->number}; }
    void operator++() { ++at_; }
    bool operator==(const Iterator&) const = default;

   private:
    const Cell* at_;
  };

  Links() = default;
  ~Links() { delete[] block(); }
  Links(const Links&) = delete;
  Links& operator=(const Links&) = delete;

  bool empty() const { return head_.word() == 0; }
  size_t size() const {
    if (block() != nullptr) return head_.number;
    return empty() ? 0 : 1;
  }
  Iterator begin() const { return Iterator(cells()); }
  Iterator end() const { return Iterator(cells() + size()); }
  Link operator[](size_t index) const { return *Iterator(cells() + index); }
  Link front() const { return (*this)[0]; }
  Link back() const { return (*this)[size() - 1]; }

  // The memory that it holds beyond its own size.
  size_t heap_footprint() const;

  // These start to fetch a link, and what Push and Pop touch.
  void Prefetch(size_t index) const { Fetch(cells() + index); }
  void PrefetchEnds() const {
    if (block() == nullptr) return;
    Fetch(block());
    Fetch(block() + head_.number);
  }

  void Set(size_t index, Link link) {
    (block() == nullptr ? head_ : block()[1 + index]) =
        Cell(reinterpret_cast<uintptr_t>(link.node), link.twin);
  }
  void SetTwin(size_t index, uint32_t twin) {
    Set(index, {(*this)[index].node, twin});
  }
  // `more` says how many further links are about to follow.
  void Push(Link link, size_t more = 0);
  void Pop();

 private:
  static constexpr uintptr_t kOnHeap = 1;

  Cell* block() const {
    return (head_.word() & kOnHeap) != 0 ? head_.pointer<Cell>() : nullptr;
  }
  const Cell* cells() const {
    return block() == nullptr ? &head_ : block() + 1;
  }
  size_t capacity() const { return block() == nullptr ? 1 : block()->number; }
  // Moves the first `count` links to a block with room for `room`.
  void MoveToBlock(size_t count, size_t room);

  // Zero, a lone link, or a block's address with kOnHeap and the number of
  // links. A block's first cell has its capacity, and the links follow.
  Cell head_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_LINKS_H_
