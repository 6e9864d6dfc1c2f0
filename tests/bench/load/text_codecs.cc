// The protocols of memcached and Redis.

#include <algorithm>
#include <charconv>
#include <span>
#include <string>

#include "absl/strings/escaping.h"
#include "tests/bench/load/codec.h"

namespace depcache::bench::load {
namespace {

// Once the input runs out or is unexpected, every further call does nothing.
class ReplyReader {
 public:
  explicit ReplyReader(std::string_view in) : rest_(in), size_(in.size()) {}

  bool ok() const { return !incomplete_ && error_.ok(); }

  bool Skip(std::string_view text) {
    if (!ok() || !rest_.starts_with(text)) return false;
    rest_.remove_prefix(text.size());
    return true;
  }

  void Expect(std::string_view text) {
    if (!ok() || Skip(text)) return;
    incomplete_ = text.starts_with(rest_);
    if (!incomplete_) Reject();
  }

  // Reads a decimal number and the end of its line.
  int64_t Number() {
    incomplete_ |= rest_.find('\n') == std::string_view::npos;
    if (!ok()) return 0;
    int64_t number = 0;
    const auto [end, error] =
        std::from_chars(rest_.data(), rest_.data() + rest_.size(), number);
    if (error != std::errc()) Reject();
    rest_.remove_prefix(static_cast<size_t>(end - rest_.data()));
    Expect("\r\n");
    return number;
  }

  // Reads `size` bytes and the end of their line.
  Answer Value(int64_t size) {
    incomplete_ |= rest_.size() < static_cast<size_t>(size);
    if (!ok()) return {};
    const std::string_view value = rest_.substr(0, static_cast<size_t>(size));
    rest_.remove_prefix(value.size());
    Expect("\r\n");
    return {true, value, {}};
  }

  // Whether a line lies ahead in full.
  bool HasLine() {
    incomplete_ |= rest_.find('\n') == std::string_view::npos;
    return ok();
  }

  std::string_view rest() const { return rest_; }

  absl::StatusOr<size_t> Finish() const {
    if (!error_.ok()) return error_;
    return incomplete_ ? 0 : size_ - rest_.size();
  }

 private:
  void Reject() {
    error_ = absl::DataLossError(
        "unexpected reply: " + absl::CEscape(std::string(rest_.substr(0, 80))));
  }

  std::string_view rest_;
  size_t size_;
  bool incomplete_ = false;
  absl::Status error_;
};

class MemcachedCodec final : public Codec {
 public:
  void Encode(const Request& request, std::string& out) const override {
    if (request.invalidate) {
      out.append("incr ").append(Name(*request.invalidate).view());
      out.append(" 1\r\n");
    }
    for (const Write& write : request.writes) {
      out.append("set ").append(Name(write.key).view()).append(" 0 0 ");
      out.append(std::to_string(write.value.size()));
      // Nobody waits for a refill, so memcached is spared the reply.
      out.append(request.reads.empty() ? "\r\n" : " noreply\r\n");
      out.append(write.value).append("\r\n");
    }
    if (request.reads.empty()) return;
    out.append("get");
    for (const Key key : request.reads) (out += ' ').append(Name(key).view());
    out.append("\r\n");
  }

  absl::StatusOr<size_t> Decode(const Request& request, std::string_view in,
                                std::vector<Answer>& answers) const override {
    ReplyReader reader(in);
    if (request.invalidate) reader.Number();
    if (request.reads.empty()) {
      for (size_t i = 0; i < request.writes.size(); ++i) {
        reader.Expect("STORED\r\n");
      }
      return reader.Finish();
    }
    // Hits come in the order asked, and a miss is left out.
    for (const Key key : request.reads) {
      constexpr std::string_view kHit = "VALUE ";
      const Name name(key);
      if (reader.HasLine() && reader.rest().starts_with(kHit) &&
          reader.rest().substr(kHit.size()).starts_with(name.view())) {
        reader.Skip(kHit);
        reader.Skip(name.view());
        reader.Expect(" 0 ");
        answers.push_back(reader.Value(reader.Number()));
      } else {
        answers.emplace_back();
      }
    }
    reader.Expect("END\r\n");
    return reader.Finish();
  }
};

void Argument(std::string_view text, std::string& out) {
  (out += '$').append(std::to_string(text.size())).append("\r\n");
  out.append(text).append("\r\n");
}

void Command(std::string_view name, size_t arguments, std::string& out) {
  (out += '*').append(std::to_string(arguments + 1)).append("\r\n");
  Argument(name, out);
}

void EncodeRedisReads(const std::vector<Key>& reads, std::string& out) {
  if (reads.empty()) return;
  Command(reads.size() == 1 ? "GET" : "MGET", reads.size(), out);
  for (const Key key : reads) Argument(Name(key).view(), out);
}

void DecodeRedisReads(size_t count, ReplyReader& reader,
                      std::vector<Answer>& answers) {
  if (count > 1) reader.Expect("*" + std::to_string(count) + "\r\n");
  for (; count > 0; --count) {
    reader.Expect("$");
    const int64_t size = reader.Number();
    answers.push_back(size < 0 ? Answer() : reader.Value(size));
  }
}

// Lua's unpack takes only so many values at once.
constexpr std::string_view kPurgeScript =
    "local keys = redis.call('SMEMBERS', KEYS[1]) "
    "for i = 1, #keys, 4000 do "
    "redis.call('DEL', unpack(keys, i, math.min(i + 3999, #keys))) end "
    "return redis.call('DEL', KEYS[1])";

class RedisCodec final : public Codec {
 public:
  explicit RedisCodec(std::optional<Tags> tags) : tags_(tags) {}

  void Encode(const Request& request, std::string& out) const override {
    if (request.invalidate) {
      if (tags_) {
        Command("EVAL", 3, out);
        Argument(kPurgeScript, out);
        Argument("1", out);
      } else {
        Command("INCR", 1, out);
      }
      Argument(Name(*request.invalidate).view(), out);
    }
    if (!request.writes.empty()) EncodeWrites(request.writes, out);
    EncodeRedisReads(request.reads, out);
  }

  absl::StatusOr<size_t> Decode(const Request& request, std::string_view in,
                                std::vector<Answer>& answers) const override {
    ReplyReader reader(in);
    if (!request.writes.empty()) reader.Expect("+OK\r\n");
    size_t integers = tags_ ? request.writes.size() * kTagsPerItem : 0;
    if (request.invalidate) ++integers;
    for (; integers > 0; --integers) {
      reader.Expect(":");
      reader.Number();
    }
    DecodeRedisReads(request.reads.size(), reader, answers);
    return reader.Finish();
  }

 private:
  void EncodeWrites(const std::vector<Write>& writes, std::string& out) const {
    Command("MSET", 2 * writes.size(), out);
    for (const Write& write : writes) {
      Argument(Name(write.key).view(), out);
      Argument(write.value, out);
    }
    if (!tags_) return;
    for (const Write& write : writes) {
      for (const Key tag : tags_->Of(write.key)) {
        Command("SADD", 2, out);
        Argument(Name(tag).view(), out);
        Argument(Name(write.key).view(), out);
      }
    }
  }

  std::optional<Tags> tags_;
};

class RedisShopCodec final : public Codec {
 public:
  void Encode(const Request& request, std::string& out) const override {
    const auto [rewrites, fills] = Split(request);
    if (!rewrites.empty()) {
      Call("rewrite", rewrites.size(), rewrites.size(), out);
      for (const Write& row : rewrites) Argument(Name(row.key).view(), out);
      for (const Write& row : rewrites) Argument(row.value, out);
    }
    if (!fills.empty()) EncodeFills(fills, out);
    EncodeRedisReads(request.reads, out);
  }

  absl::StatusOr<size_t> Decode(const Request& request, std::string_view in,
                                std::vector<Answer>& answers) const override {
    ReplyReader reader(in);
    const auto [rewrites, fills] = Split(request);
    if (!rewrites.empty()) {
      reader.Expect(":" + std::to_string(rewrites.size()) + "\r\n");
    }
    if (!fills.empty()) {
      reader.Expect("*" + std::to_string(fills.size()) + "\r\n");
    }
    for (size_t i = 0; i < fills.size(); ++i) {
      reader.Expect(":");
      answers.push_back({.found = reader.Number() == 1});
    }
    DecodeRedisReads(request.reads.size(), reader, answers);
    return reader.Finish();
  }

 private:
  using Writes = std::span<const Write>;

  static std::pair<Writes, Writes> Split(const Request& request) {
    const auto fills = std::ranges::find_if(request.writes, &Write::depends);
    return {Writes(request.writes.begin(), fills),
            Writes(fills, request.writes.end())};
  }

  static void Call(std::string_view function, size_t keys, size_t arguments,
                   std::string& out) {
    Command("FCALL", 2 + keys + arguments, out);
    Argument(function, out);
    Argument(std::to_string(keys), out);
  }

  static void EncodeFills(Writes fills, std::string& out) {
    size_t keys = fills.size();
    for (const Write& fill : fills) keys += fill.depends_on.size();
    Call("fill", keys, 2 * fills.size(), out);
    for (const Write& fill : fills) Argument(Name(fill.key).view(), out);
    for (const Write& fill : fills) {
      for (const Dependency& input : fill.depends_on) {
        Argument(Name(input.key).view(), out);
      }
    }
    std::string versions;
    for (const Write& fill : fills) {
      versions.clear();
      for (const Dependency& input : fill.depends_on) {
        versions.append(reinterpret_cast<const char*>(&input.digest),
                        sizeof input.digest);
      }
      Argument(fill.value, out);
      Argument(versions, out);
    }
  }
};

}  // namespace

std::unique_ptr<Codec> NewRedisShopCodec() {
  return std::make_unique<RedisShopCodec>();
}

std::unique_ptr<Codec> NewMemcachedCodec() {
  return std::make_unique<MemcachedCodec>();
}

std::unique_ptr<Codec> NewRedisCodec(std::optional<Tags> tags) {
  return std::make_unique<RedisCodec>(tags);
}

}  // namespace depcache::bench::load
