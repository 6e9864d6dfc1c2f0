#include "service/memcached/binary.h"

#include <cstdint>
#include <limits>

#include "storage/base/text.h"

namespace depcache::service::memcached {
namespace {

constexpr size_t kHeaderBytes = 24;
constexpr uint8_t kDeleteOpcode = 0x04;
constexpr uint8_t kResponseMagic = 0x81;

constexpr std::string_view kUnknownOpcode = "Unknown command";
constexpr std::string_view kBadArguments = "Invalid arguments";

enum class Code : uint16_t {
  kOk = 0x00,
  kNotFound = 0x01,
  kExists = 0x02,
  kTooLarge = 0x03,
  kInvalid = 0x04,
  kNotStored = 0x05,
  kNotANumber = 0x06,
  kUnknown = 0x81,
  kNoMemory = 0x82,
  kNotSupported = 0x83,
  kInternal = 0x84,
  kTemporary = 0x86,
};

// What a request has besides its extras, and what its reply has.
enum Trait : uint8_t {
  kHasKey = 1,
  kHasValue = 2,
  kGivesValue = 4,
  kGivesKey = 8,
};

struct Operation {
  uint8_t opcode;
  // The same as `opcode` if there is no quiet form.
  uint8_t quiet_opcode;
  Verb verb;
  size_t extras;
  int traits;
};

constexpr Operation kOperations[] = {
    {0x00, 0x09, Verb::kRead, 0, kHasKey | kGivesValue},
    {0x0c, 0x0d, Verb::kRead, 0, kHasKey | kGivesValue | kGivesKey},
    {0x01, 0x11, Verb::kSet, 8, kHasKey | kHasValue},
    {0x02, 0x12, Verb::kAdd, 8, kHasKey | kHasValue},
    {0x03, 0x13, Verb::kReplace, 8, kHasKey | kHasValue},
    {kDeleteOpcode, 0x14, Verb::kDelete, 0, kHasKey},
    {0x05, 0x15, Verb::kIncr, 20, kHasKey},
    {0x06, 0x16, Verb::kDecr, 20, kHasKey},
    {0x07, 0x17, Verb::kQuit, 0, 0},
    {0x08, 0x18, Verb::kFlushAll, 4, 0},
    {0x0a, 0x0a, Verb::kNoop, 0, 0},
    {0x0b, 0x0b, Verb::kVersion, 0, 0},
    {0x0e, 0x19, Verb::kAppend, 0, kHasKey | kHasValue},
    {0x0f, 0x1a, Verb::kPrepend, 0, kHasKey | kHasValue},
    {0x10, 0x10, Verb::kStats, 0, 0},
    // Touch, and the two forms of get-and-touch.
    {0x1c, 0x1c, Verb::kRead, 4, kHasKey},
    {0x1d, 0x1e, Verb::kRead, 4, kHasKey | kGivesValue},
    {0x23, 0x24, Verb::kRead, 4, kHasKey | kGivesValue | kGivesKey},
};

const Operation* FindOperation(uint8_t opcode) {
  for (const Operation& each : kOperations) {
    if (each.opcode == opcode || each.quiet_opcode == opcode) return &each;
  }
  return nullptr;
}

// Numbers are big-endian.
template <typename T>
T Take(std::string_view& bytes) {
  uint64_t number = 0;
  for (size_t i = 0; i < sizeof(T); ++i)
    number = number << 8 | static_cast<uint8_t>(bytes[i]);
  bytes.remove_prefix(sizeof(T));
  return static_cast<T>(number);
}

template <typename T>
void Put(T number, std::string& out) {
  for (size_t i = sizeof(T); i-- > 0;)
    out += static_cast<char>(static_cast<uint64_t>(number) >> 8 * i);
}

struct Header {
  explicit Header(std::string_view bytes)
      : magic(Take<char>(bytes)),
        opcode(Take<uint8_t>(bytes)),
        key_bytes(Take<uint16_t>(bytes)),
        extras(Take<uint8_t>(bytes)),
        data_type(Take<uint8_t>(bytes)),
        reserved(Take<uint16_t>(bytes)),
        body_bytes(Take<uint32_t>(bytes)),
        opaque(Take<uint32_t>(bytes)),
        unique(Take<uint64_t>(bytes)) {}

  bool IsSound() const {
    return magic == kBinaryMagic && key_bytes <= kMaxKeyBytes &&
           key_bytes + extras <= body_bytes;
  }
  size_t value_bytes() const { return body_bytes - key_bytes - extras; }
  bool Fits(const Operation& operation) const {
    const bool keyed = (operation.traits & kHasKey) != 0;
    return (extras == operation.extras ||
            (extras == 0 && operation.verb == Verb::kFlushAll)) &&
           (keyed == (key_bytes > 0) || operation.verb == Verb::kStats) &&
           (value_bytes() == 0 || (operation.traits & kHasValue) != 0);
  }

  // In the order of the packet.
  char magic;
  uint8_t opcode;
  size_t key_bytes;
  size_t extras;
  uint8_t data_type;
  uint16_t reserved;
  size_t body_bytes;
  uint32_t opaque;
  uint64_t unique;
};

void ReadExtras(std::string_view extras, Command& command) {
  if (extras.empty()) return;
  if (command.verb == Verb::kIncr || command.verb == Verb::kDecr) {
    command.amount = Take<uint64_t>(extras);
    command.initial = Take<uint64_t>(extras);
    const auto exptime = Take<uint32_t>(extras);
    if (exptime != std::numeric_limits<uint32_t>::max())
      command.create_exptime = exptime;
    return;
  }
  if (command.data_bytes) command.flags = Take<uint32_t>(extras);
  command.exptime = Take<uint32_t>(extras);
}

struct Packet {
  Code code = Code::kOk;
  uint64_t unique = 0;
  std::string_view extras{};
  std::string_view key{};
  std::string_view value{};
};

void AppendPacket(uint8_t magic, const Envelope& envelope, const Packet& packet,
                  std::string& out) {
  const size_t body =
      packet.extras.size() + packet.key.size() + packet.value.size();
  out.reserve(out.size() + kHeaderBytes + body);
  Put(magic, out);
  Put(envelope.opcode, out);
  Put(static_cast<uint16_t>(packet.key.size()), out);
  Put(static_cast<uint8_t>(packet.extras.size()), out);
  Put(uint8_t{0}, out);
  Put(packet.code, out);
  Put(static_cast<uint32_t>(body), out);
  Put(envelope.opaque, out);
  Put(packet.unique, out);
  out.append(packet.extras).append(packet.key).append(packet.value);
}

Code CodeOfStatus(const absl::Status& status) {
  if (absl::IsInvalidArgument(status)) return Code::kInvalid;
  if (absl::IsResourceExhausted(status)) return Code::kNoMemory;
  if (absl::IsUnimplemented(status)) return Code::kNotSupported;
  return absl::IsUnavailable(status) ? Code::kTemporary : Code::kInternal;
}

// With memcached's words, which some clients compare.
Packet Complaint(const Command& command, const Result& result) {
  Outcome outcome = result.outcome;
  if (outcome == Outcome::kNotStored) {
    if (command.verb == Verb::kAdd) outcome = Outcome::kOtherVersion;
    if (command.verb == Verb::kReplace) outcome = Outcome::kMissing;
  }
  switch (outcome) {
    case Outcome::kMissing:
      if (command.wants_key)
        return {.code = Code::kNotFound, .key = command.key};
      return {.code = Code::kNotFound, .value = "Not found"};
    case Outcome::kOtherVersion:
      return {.code = Code::kExists, .value = "Data exists for key."};
    case Outcome::kNotStored:
      return {.code = Code::kNotStored, .value = "Not stored."};
    case Outcome::kNotANumber:
      return {.code = Code::kNotANumber,
              .value = "Non-numeric server-side value for incr or decr"};
    case Outcome::kTooLarge:
      return {.code = Code::kTooLarge, .value = "Too large."};
    case Outcome::kNoMemory:
      return {.code = Code::kNoMemory, .value = "Out of memory"};
    default:
      return {.code = CodeOfStatus(result.status),
              .value = storage::FromAbsl(result.status.message())};
  }
}

}  // namespace

size_t BinaryHeadBytes(std::string_view input) {
  if (input.size() < kHeaderBytes) return kHeaderBytes;
  const Header header(input);
  return kHeaderBytes +
         (header.IsSound() ? header.extras + header.key_bytes : 0);
}

Command ParseBinary(std::string_view head) {
  const Header header(head);
  Command command{{.dialect = Dialect::kBinary,
                   .opcode = header.opcode,
                   .opaque = header.opaque}};
  const Operation* const operation = FindOperation(header.opcode);
  if (!header.IsSound() || (operation != nullptr && !header.Fits(*operation))) {
    command.error = kBadArguments;
    command.fatal = true;
    return command;
  }
  if (operation == nullptr) {
    command.error = kUnknownOpcode;
    command.data_bytes = header.value_bytes();
    return command;
  }
  command.verb = operation->verb;
  command.quiet = header.opcode != operation->opcode;
  command.wants_value = (operation->traits & kGivesValue) != 0;
  command.wants_key = (operation->traits & kGivesKey) != 0;
  if ((operation->traits & kHasValue) != 0)
    command.data_bytes = header.value_bytes();
  (command.verb == Verb::kStats ? command.words : command.key) =
      head.substr(kHeaderBytes + header.extras);
  ReadExtras(head.substr(kHeaderBytes, header.extras), command);
  if (header.unique != 0) {
    command.unique = header.unique;
    if (command.verb >= Verb::kSet && command.verb <= Verb::kReplace)
      command.verb = Verb::kCas;
  }
  return command;
}

std::string BinaryDelete(std::string_view key) {
  std::string head;
  AppendPacket(static_cast<uint8_t>(kBinaryMagic), {.opcode = kDeleteOpcode},
               {.key = key}, head);
  return head;
}

void AppendBinaryReply(const Command& command, const Result& result,
                       std::string& out) {
  if (!result.succeeded())
    return AppendPacket(kResponseMagic, command, Complaint(command, result),
                        out);
  Packet packet{.unique = result.unique, .value = result.value};
  std::string number;
  if (command.verb == Verb::kRead) {
    Put(result.flags, number);
    packet.extras = number;
    if (command.wants_key) packet.key = command.key;
    if (!command.wants_value) packet.value = {};
  } else if (command.verb == Verb::kIncr || command.verb == Verb::kDecr) {
    Put(ParseCounter(result.value).value_or(0), number);
    packet.value = number;
  }
  AppendPacket(kResponseMagic, command, packet, out);
}

void AppendBinaryRefusal(const Command& command, std::string& out) {
  AppendPacket(kResponseMagic, command,
               {.code = command.fatal ? Code::kInvalid : Code::kUnknown,
                .value = command.error},
               out);
}

void AppendBinaryStat(const Command& command, std::string_view name,
                      std::string_view value, std::string& out) {
  AppendPacket(kResponseMagic, command, {.key = name, .value = value}, out);
}

}  // namespace depcache::service::memcached
