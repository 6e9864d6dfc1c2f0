#ifndef DEPCACHE_STORAGE_SNAPSHOT_BYTES_H_
#define DEPCACHE_STORAGE_SNAPSHOT_BYTES_H_

// Little-endian numbers, and text that is preceded by its length.

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace depcache::storage::snapshot {

template <typename T>
void AppendFixed(std::string& out, T number) {
  char bytes[sizeof(T)];
  for (size_t i = 0; i < sizeof(T); ++i) {
    bytes[i] = static_cast<char>(static_cast<uint64_t>(number) >> (8 * i));
  }
  out.append(bytes, sizeof(T));
}

template <typename Length>
void AppendText(std::string& out, std::string_view text) {
  AppendFixed(out, static_cast<Length>(text.size()));
  out.append(text);
}

// Past the end it returns zeros and empty text, and ok() turns false.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes) : rest_(bytes) {}

  template <typename T>
  T Fixed() {
    const std::string_view bytes = Take(sizeof(T));
    uint64_t number = 0;
    for (size_t i = 0; i < bytes.size(); ++i) {
      number |= uint64_t{static_cast<uint8_t>(bytes[i])} << (8 * i);
    }
    return static_cast<T>(number);
  }
  template <typename Length>
  std::string_view Text() {
    return Take(Fixed<Length>());
  }

  bool ok() const { return ok_; }
  bool empty() const { return rest_.empty(); }

 private:
  std::string_view Take(size_t count) {
    ok_ = ok_ && count <= rest_.size();
    if (!ok_) return rest_ = {};
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return taken;
  }

  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace depcache::storage::snapshot

#endif  // DEPCACHE_STORAGE_SNAPSHOT_BYTES_H_
