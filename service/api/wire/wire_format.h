#ifndef DEPCACHE_SERVICE_API_WIRE_WIRE_FORMAT_H_
#define DEPCACHE_SERVICE_API_WIRE_WIRE_FORMAT_H_

// Protobuf's wire format, for the few messages that are hot enough to be read
// and written without the generated code.

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "google/protobuf/io/coded_stream.h"

namespace depcache::service {

constexpr uint32_t NumberTag(int field) { return field << 3; }
constexpr uint32_t BytesTag(int field) { return field << 3 | 2; }

// Steps through the fields of one message. Groups, which proto3 lacks, count as
// malformed.
class FieldReader {
 public:
  explicit FieldReader(std::string_view message)
      : at_(message.data()), end_(at_ + message.size()) {}

  // False at the end, and at a malformed field.
  bool Next() {
    if (at_ == end_) return false;
    return ok_ = ReadTag() && ReadValue();
  }
  // Whether all that Next has seen was well-formed.
  bool ok() const { return ok_; }

  uint64_t tag() const { return tag_; }
  // Of a field with a NumberTag.
  uint64_t number() const { return number_; }
  // Of a field with a BytesTag.
  std::string_view bytes() const { return {at_ - number_, number_}; }

 private:
  // As in protobuf's parser, a tag or a length takes at most five bytes, and a
  // tag's bits beyond 32 are ignored.
  bool ReadTag() {
    if (!ReadVarint(tag_, 32)) return false;
    tag_ &= UINT32_MAX;
    return tag_ >= NumberTag(1);
  }
  bool ReadVarint(uint64_t& value, int bits) {
    value = 0;
    for (int shift = 0; shift < bits && at_ != end_; shift += 7) {
      const auto byte = static_cast<uint8_t>(*at_++);
      value |= uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) return true;
    }
    return false;
  }
  bool Skip(uint64_t count) {
    if (count > static_cast<uint64_t>(end_ - at_)) return false;
    at_ += count;
    return true;
  }
  bool ReadValue() {
    switch (tag_ & 7) {
      case 0:
        return ReadVarint(number_, 64);
      case 1:
        return Skip(8);
      case 2:
        return ReadVarint(number_, 32) && Skip(number_);
      case 5:
        return Skip(4);
      default:
        return false;
    }
  }

  const char* at_;
  const char* const end_;
  uint64_t tag_ = 0;
  uint64_t number_ = 0;
  bool ok_ = true;
};

// The number of a field that the writers below may write. They give its tag one
// byte, so a number past 15 does not compile: write such a field with the
// generated code.
class ShortField {
 public:
  // NOLINTNEXTLINE(google-explicit-constructor)
  consteval ShortField(int number) : number_(number) {
    if (number < 1 || number > 15) TheFieldNumberMustBeFrom1To15();
  }

  uint8_t number_tag() const { return NumberTag(number_); }
  uint8_t bytes_tag() const { return BytesTag(number_); }

 private:
  static void TheFieldNumberMustBeFrom1To15();

  int number_;
};

// The writers return the end of what they wrote.

inline size_t VarintBytes(uint64_t number) {
  return google::protobuf::io::CodedOutputStream::VarintSize64(number);
}
// Zero for the default value, which is not written.
inline size_t NumberFieldBytes(uint64_t number) {
  return number == 0 ? 0 : 1 + VarintBytes(number);
}
inline size_t BytesFieldBytes(size_t size) {
  return 1 + VarintBytes(size) + size;
}

inline uint8_t* WriteVarint(uint64_t number, uint8_t* out) {
  return google::protobuf::io::CodedOutputStream::WriteVarint64ToArray(number,
                                                                       out);
}
// What comes before the `size` bytes of a string or a message.
inline uint8_t* WriteHeader(ShortField field, size_t size, uint8_t* out) {
  *out = field.bytes_tag();
  return WriteVarint(size, out + 1);
}
inline uint8_t* WriteNumberField(ShortField field, uint64_t number,
                                 uint8_t* out) {
  if (number == 0) return out;
  *out = field.number_tag();
  return WriteVarint(number, out + 1);
}
inline uint8_t* WriteBytesField(ShortField field, std::string_view bytes,
                                uint8_t* out) {
  if (bytes.empty()) return out;
  out = WriteHeader(field, bytes.size(), out);
  std::memcpy(out, bytes.data(), bytes.size());
  return out + bytes.size();
}

inline void AppendBytesField(ShortField field, std::string_view bytes,
                             std::string& out) {
  uint8_t header[11];
  out.append(header, WriteHeader(field, bytes.size(), header)).append(bytes);
}

// For a length that is filled in afterwards: a varint may have needless zeros,
// and four bytes hold any size of message.
inline constexpr size_t kPaddedHeaderBytes = 5;
inline uint8_t* WritePaddedHeader(ShortField field, size_t size, uint8_t* out) {
  *out++ = field.bytes_tag();
  for (int i = 0; i < 3; ++i, size >>= 7)
    *out++ = static_cast<uint8_t>(size | 0x80);
  *out++ = static_cast<uint8_t>(size);
  return out;
}

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_WIRE_WIRE_FORMAT_H_
