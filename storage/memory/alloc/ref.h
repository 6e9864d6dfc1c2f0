#ifndef DEPCACHE_STORAGE_MEMORY_ALLOC_REF_H_
#define DEPCACHE_STORAGE_MEMORY_ALLOC_REF_H_

#include <utility>

namespace depcache::storage {

// Owns one reference to an object that has Retain() and Release(), or nothing.
template <typename T>
class Ref {
 public:
  Ref() = default;
  // Takes a new reference.
  explicit Ref(T& object) : object_(&object) { object.Retain(); }
  // Takes over a reference that the caller owns.
  static Ref Adopt(T* object) {
    Ref ref;
    ref.object_ = object;
    return ref;
  }

  Ref(Ref&& other) noexcept : object_(other.Leak()) {}
  Ref& operator=(Ref&& other) noexcept {
    std::swap(object_, other.object_);
    return *this;
  }
  ~Ref() {
    if (object_ != nullptr) object_->Release();
  }

  // Hands the reference to the caller.
  T* Leak() { return std::exchange(object_, nullptr); }

  T* get() const { return object_; }
  T* operator->() const { return object_; }
  T& operator*() const { return *object_; }
  explicit operator bool() const { return object_ != nullptr; }

 private:
  T* object_ = nullptr;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ALLOC_REF_H_
