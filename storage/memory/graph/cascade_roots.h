#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_CASCADE_ROOTS_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_CASCADE_ROOTS_H_

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/btree_set.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/graph/node.h"

namespace depcache::storage {

// The nodes that have dependents, by tag, by key and by expiry. Any other item
// can die unnoticed, but these have to pass it on. Not thread-safe.
class CascadeRoots {
 public:
  explicit CascadeRoots(Account& account);

  // A node's tags and expiry must not change while it is watched.
  void Watch(Node& node);
  void Unwatch(Node& node);

  // The first watched node to expire, or null.
  Node* next_to_expire() const;

  // Each queues a scan of the watched nodes that an invalidation may have hit.
  void ScanTag(const Tag& tag);
  void ScanNamespace(std::string_view name);
  void ScanEverything();

  bool scanning() const { return !scans_.empty(); }
  // The next node of some scan, or null if one ended. Requires: scanning().
  Node* NextScanned();

  size_t size() const { return by_key_.size(); }

 private:
  struct KeyOrder {
    using is_transparent = void;

    static std::string_view Of(const Node* node) { return node->item->key(); }
    static std::string_view Of(std::string_view key) { return key; }
    template <typename A, typename B>
    bool operator()(const A& a, const B& b) const {
      return Of(a) < Of(b);
    }
  };

  template <typename T, typename Order = std::less<T>>
  using Set = absl::btree_set<T, Order, ChargedAllocator<T>>;

  // A tag is named by its address, which is only ever compared.
  struct Target {
    uintptr_t tag = 0;
    // Empty for everything.
    std::string name{};

    bool operator<(const Target& other) const {
      return tag != other.tag ? tag < other.tag : name < other.name;
    }
  };

  // The part of a target that is left to scan.
  struct Scan {
    Node* after_node = nullptr;
    std::string after_key{};
    // The target was invalidated again since this scan began.
    bool again = false;
  };

  void Start(Target target);
  Node* Next(const Target& target, const Scan& scan) const;

  Set<std::pair<uintptr_t, Node*>> by_tag_;
  Set<Node*, KeyOrder> by_key_;
  Set<std::pair<Instant, Node*>> by_expiry_;
  std::map<Target, Scan> scans_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_CASCADE_ROOTS_H_
