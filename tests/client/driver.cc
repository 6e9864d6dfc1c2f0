// The C++ client's driver for the shared suite. tests/clients/README.md
// specifies it.

#include <condition_variable>
#include <cstdlib>
#include <deque>
#include <iostream>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "clients/cpp/src/slot.h"
#include "depcache/client.h"
#include "depcache/key_ring.h"
#include "depcache/v1/cache.pb.h"
#include "google/protobuf/util/time_util.h"
#include "nlohmann/json.hpp"

namespace depcache::test {
namespace {

using Json = nlohmann::json;
using Strings = std::vector<std::string>;

constexpr size_t kLongestValueShown = 1000;

// Guards standard output and the maps.
std::mutex mutex;
std::condition_variable arrived;
std::map<std::string, std::shared_ptr<Client>> clients;
// The commands for each loader, by the id of its call.
std::map<int64_t, std::deque<Json>> inboxes;
// The running watches with their clients, by the id of the command.
std::map<int64_t, std::pair<const Client*, Watcher*>> watches;

void Print(const Json& line) {
  const std::string text =
      line.dump(-1, ' ', false, Json::error_handler_t::replace);
  const std::lock_guard lock(mutex);
  std::cout << text << '\n' << std::flush;
}

absl::Status LoaderError() { return absl::DataLossError("told to raise"); }

// Carries a failed call out of the expression that made it.
struct Failure {
  absl::Status status;
};

Json Ok(const absl::Status& status) {
  if (!status.ok()) throw Failure{status};
  return nullptr;
}

template <typename T>
T Ok(absl::StatusOr<T> result) {
  Ok(result.status());
  return *std::move(result);
}

// From the fields of a command.

std::string Text(const Json& json, const char* field) {
  return json.value(field, "");
}

Strings List(const Json& json, const char* field) {
  return json.value(field, Strings());
}

int64_t Integer(const Json& json, const char* field) {
  return std::stoll(json.value(field, "0"));
}

Duration Time(const Json& json, const char* field, Duration otherwise = {}) {
  if (!json.contains(field)) return otherwise;
  return std::chrono::milliseconds(json[field].get<int64_t>());
}

Timeout TimeoutOf(const Json& json) {
  for (const char* field : {"cancel_after_ms", "timeout_ms"}) {
    if (json.contains(field)) return Time(json, field);
  }
  return std::nullopt;
}

std::string ValueOf(const Json& json) {
  const std::string once = Text(json, "value");
  const size_t size = once.size() * json.value("repeat", size_t{1});
  std::string value = once;
  while (value.size() < size) value.append(value, 0, size - value.size());
  return value;
}

std::vector<Dependency> DependenciesOf(const Json& json) {
  std::vector<Dependency> dependencies;
  for (const Json& each : json.value("depends_on", Json::array())) {
    dependencies.push_back({Text(each, "key"), Integer(each, "version")});
  }
  return dependencies;
}

std::vector<VersionQuery> QueriesOf(const Strings& names) {
  std::vector<VersionQuery> queries;
  for (const std::string& name : names) queries.push_back({name});
  return queries;
}

Group GroupOf(const Json& json) {
  Group group{.name = Text(json, "name"),
              .max_staleness = Time(json, "max_staleness_ms")};
  if (json.contains("index")) group.index = Text(json, "index");
  if (json.contains("version")) group.version = Text(json, "version");
  if (json["kind"] == "namespace") group.kind = Group::Kind::kNamespace;
  if (json["kind"] == "constant") group.kind = Group::Kind::kConstant;
  return group;
}

// To the fields of a reply.

Json Shown(const std::string& value) {
  return value.size() > kLongestValueShown ? Json(value.size()) : Json(value);
}

Json Shown(const std::vector<int64_t>& versions) {
  Strings texts;
  for (const int64_t version : versions)
    texts.push_back(std::to_string(version));
  return texts;
}

Json Shown(const GetResult& read) {
  return {{"found", read.found},
          {"value", Shown(read.value)},
          {"version", std::to_string(read.version)},
          {"flags", read.flags},
          {"stale", read.stale},
          {"fill_token", read.fill_token},
          {"lease_granted", read.lease_granted}};
}

int64_t Milliseconds(const google::protobuf::Duration& duration) {
  return google::protobuf::util::TimeUtil::DurationToMilliseconds(duration);
}

Json Stored(int outcome, int64_t version) {
  return {
      {"outcome", v1::SetOutcome_Name(outcome).substr(sizeof "SET_OUTCOME")},
      {"version", std::to_string(version)}};
}

Json Error(const absl::Status& status) {
  return {{"code", status == LoaderError()
                       ? "LOADER"
                       : absl::StatusCodeToString(status.code())},
          {"message", std::string(status.message())}};
}

// The commands.

void Run(const Json& command);

// Obeys the test, and gives the command that ends the loader.
Json Load(const Json& call, const Strings& keys) {
  const int64_t id = call["id"];
  Print({{"event", "load"}, {"id", id}, {"keys", keys}});
  while (true) {
    std::unique_lock lock(mutex);
    arrived.wait(lock, [&] { return !inboxes[id].empty(); });
    Json command = std::move(inboxes[id].front());
    inboxes[id].pop_front();
    lock.unlock();
    if (command["op"] == "return" || command["op"] == "raise") return command;
    Run(command);
  }
}

bool Decodes(std::string_view bytes) { return !bytes.starts_with('!'); }

// The options that `open` gave for each GetOrCompute, by client.
std::map<std::string, ComputeOptions> compute_defaults;

void Open(const Json& c) {
  ClientOptions options{.address = Text(c, "address"),
                        .token = Text(c, "token")};
  options.timeout = Time(c, "timeout_ms", options.timeout);
  options.near_bytes = c.value("near_bytes", int64_t{0});
  options.on_warning = [](std::string_view text) {
    Print({{"event", "warning"}, {"message", text}});
  };
  if (c.contains("tls")) {
    const Json& tls = c["tls"];
    options.tls = {Text(tls, "ca_file"), Text(tls, "cert_file"),
                   Text(tls, "key_file"), Text(tls, "server_name")};
  }
  std::shared_ptr<Client> client = Ok(Client::Create(options));
  const std::lock_guard lock(mutex);
  clients[Text(c, "client")] = std::move(client);
  ComputeOptions& compute = compute_defaults[Text(c, "client")];
  compute.lease = Time(c, "lease_ms", compute.lease);
  compute.max_wait = Time(c, "max_wait_ms", compute.max_wait);
}

Json Compute(Client& client, const Json& c) {
  std::unique_lock lock(mutex);
  ComputeOptions options = compute_defaults[Text(c, "client")];
  lock.unlock();
  options.ttl = Time(c, "ttl_ms");
  options.tags = List(c, "tags");
  options.max_staleness = Time(c, "max_staleness_ms");
  options.timeout = TimeoutOf(c);
  options.source_age = Time(c, "source_age_ms");
  options.decodes = Decodes;
  const auto loader = [&]() -> absl::StatusOr<std::string> {
    const Json end = Load(c, {Text(c, "key")});
    if (end["op"] == "raise") return LoaderError();
    return ValueOf(end);
  };
  return Shown(Ok(client.GetOrCompute(Text(c, "key"), loader, options)));
}

Json ComputeMany(Client& client, const Json& c) {
  const auto loader =
      [&](const Strings& keys) -> absl::StatusOr<Client::Values> {
    const Json end = Load(c, keys);
    if (end["op"] == "raise") return LoaderError();
    return end["values"].get<Client::Values>();
  };
  return Ok(
      client.GetOrComputeMany(List(c, "keys"), loader,
                              {Time(c, "ttl_ms"), List(c, "tags"), TimeoutOf(c),
                               Time(c, "source_age_ms"), Decodes}));
}

Json Set(Client& client, const Json& c) {
  SetOptions options{.ttl = Time(c, "ttl_ms"),
                     .tags = List(c, "tags"),
                     .depends_on = DependenciesOf(c),
                     .if_version = Integer(c, "if_version"),
                     .fill_token = Text(c, "fill_token"),
                     .flags = c.value("flags", 0U),
                     .timeout = TimeoutOf(c)};
  if (Text(c, "mode") == "ADD") options.mode = SetMode::kAdd;
  if (Text(c, "mode") == "REPLACE") options.mode = SetMode::kReplace;
  const SetResult set = Ok(client.Set(Text(c, "key"), ValueOf(c), options));
  return Stored(static_cast<int>(set.outcome), set.version);
}

Json Batch(Client& client, const Json& c) {
  v1::BatchRequest request;
  for (const Json& each : c["operations"]) {
    v1::Operation& operation = *request.add_operations();
    if (each["op"] == "get") {
      operation.mutable_get()->set_key(Text(each, "key"));
    } else {
      operation.mutable_set()->set_key(Text(each, "key"));
      operation.mutable_set()->set_value(ValueOf(each));
    }
  }
  const v1::BatchResponse response = Ok(client.Batch(request, TimeoutOf(c)));
  Json replies = Json::array();
  for (const v1::OperationResult& result : response.results()) {
    Json& reply = replies.emplace_back();
    if (result.has_error()) {
      reply["error"] =
          Error({static_cast<absl::StatusCode>(result.error().code()),
                 result.error().message()});
    } else if (result.has_set()) {
      reply["ok"] = Stored(result.set().outcome(), result.set().version());
    } else {
      const v1::GetResponse& get = result.get();
      reply["ok"] =
          Shown(GetResult{get.found(), get.value(), get.version(), get.flags(),
                          get.stale(), get.fill_token(), get.lease_granted()});
    }
  }
  return replies;
}

Json RingKey(Client& client, const Json& c) {
  std::deque<KeySpec> specs;
  KeyRing::Templates templates;
  for (const Json* json = &c["spec"]; json != nullptr;
       json = json->contains("parent") ? &(*json)["parent"] : nullptr) {
    KeySpec& spec = specs.emplace_back();
    if (specs.size() > 1) specs[specs.size() - 2].parent = &spec;
    spec.name = Text(*json, "name");
    if (json->contains("id")) spec.id = Text(*json, "id");
    for (const Json& group : (*json)["groups"]) {
      spec.groups.push_back(GroupOf(group));
    }
    templates[spec.name] = {};
  }
  const KeyRing ring(client, templates);
  const std::string key = Ok(ring.Key(specs.front(), TimeoutOf(c)));
  return {{"key", key},
          {"digest", KeyRing::Digest(key)},
          {"tags", Ok(ring.Tags(specs.front()))}};
}

Json ListKeys(Client& client, const Json& c) {
  const v1::ListKeysResponse page = Ok(client.ListKeys(
      {Text(c, "prefix"), Text(c, "tag"), c.value("details", false),
       c.value("page_size", 0), Text(c, "page_token"), TimeoutOf(c)}));
  Json keys = Json::array();
  for (const v1::ListedKey& listed : page.keys()) {
    keys.push_back({{"key", listed.key()},
                    {"size", listed.size()},
                    {"time_left_ms", Milliseconds(listed.time_left())}});
  }
  return {{"keys", keys}, {"next_page_token", page.next_page_token()}};
}

Json Top(Client& client, const Json& c) {
  const auto top = Ok(client.GetTop({c.value("limit", 0), TimeoutOf(c)}));
  Strings hottest;
  Strings largest;
  Strings invalidated;
  for (const auto& rate : top.hottest()) hottest.push_back(rate.name());
  for (const auto& listed : top.largest()) largest.push_back(listed.key());
  for (const auto& rate : top.invalidated()) invalidated.push_back(rate.name());
  return {
      {"hottest", hottest}, {"largest", largest}, {"invalidated", invalidated}};
}

Json Watch(Client& client, const Json& c) {
  const int64_t id = c["id"];
  const auto watcher = Ok(client.Watch({Text(c, "prefix"), TimeoutOf(c)}));
  std::unique_lock lock(mutex);
  watches[id] = {&client, watcher.get()};
  lock.unlock();
  Print({{"event", "watching"}, {"id", id}});
  absl::StatusOr<v1::WatchResponse> next;
  while ((next = watcher->Next()).ok()) {
    if (next->missed()) Print({{"event", "missed"}, {"id", id}});
    for (const v1::Invalidation& each : next->invalidations()) {
      Print({{"event", "invalidation"},
             {"id", id},
             {"kind", v1::InvalidationKind_Name(each.kind())
                          .substr(sizeof "INVALIDATION_KIND")},
             {"name", each.name()},
             {"version", std::to_string(each.version())},
             {"grace_ms", Milliseconds(each.grace())}});
    }
  }
  lock.lock();
  watches.erase(id);
  return absl::IsCancelled(next.status()) ? Json() : Ok(next.status());
}

// Without an `id`, all of the client's.
Json Unwatch(const Client* client, std::optional<int64_t> id) {
  const std::lock_guard lock(mutex);
  for (const auto& [its_id, watch] : watches) {
    if (watch.first == client && id.value_or(its_id) == its_id) {
      watch.second->Cancel();
    }
  }
  return nullptr;
}

// The commands on one key, or nothing for any other.
std::optional<Json> CallOnKey(Client& client, const std::string& op,
                              const Json& c) {
  const std::string key = Text(c, "key");
  const std::string token = Text(c, "fill_token");
  const Timeout timeout = TimeoutOf(c);
  if (op == "get") {
    return Shown(
        Ok(client.Get(key, {Time(c, "max_staleness_ms"), Time(c, "lease_ms"),
                            timeout, Time(c, "source_age_ms")})));
  }
  if (op == "set") return Set(client, c);
  if (op == "delete") return Json(Ok(client.Delete(key, timeout)));
  if (op == "touch")
    return Json(Ok(client.Touch(key, Time(c, "ttl_ms"), timeout)));
  if (op == "increment") {
    const auto value = Ok(client.Increment(key, Integer(c, "delta"), timeout));
    return value ? Json(std::to_string(*value)) : Json();
  }
  if (op == "release_lease")
    return Json(Ok(client.ReleaseLease(key, token, timeout)));
  if (op == "extend_lease") {
    return Json(
        Ok(client.ExtendLease(key, token, Time(c, "lease_ms"), timeout)));
  }
  if (op == "add_dependency") {
    return Ok(client.AddDependency(key, DependenciesOf(c), timeout));
  }
  if (op == "add_tag") return Ok(client.AddTag(key, List(c, "tags"), timeout));
  if (op == "inspect") {
    const auto item = Ok(client.Inspect(key, {.timeout = timeout}));
    return Json{
        {"state", v1::KeyState_Name(item.state()).substr(sizeof "KEY_STATE")},
        {"tags", Strings(item.tags().begin(), item.tags().end())}};
  }
  if (op == "slot") return Json(internal::SlotOf(key));
  if (op == "get_or_compute") return Compute(client, c);
  return std::nullopt;
}

Json Call(Client& client, const std::string& op, const Json& c) {
  if (std::optional<Json> reply = CallOnKey(client, op, c))
    return *std::move(reply);
  const Timeout timeout = TimeoutOf(c);
  const InvalidateOptions invalidate{Time(c, "grace_ms"), timeout};
  if (op == "batch_get") {
    Json reads = Json::array();
    for (const GetResult& read : Ok(client.BatchGet(
             List(c, "keys"), {Time(c, "max_staleness_ms"), timeout,
                               Time(c, "source_age_ms")}))) {
      reads.push_back(Shown(read));
    }
    return reads;
  }
  if (op == "invalidate_tag") {
    return Shown(Ok(client.InvalidateTag(List(c, "tags"), invalidate)));
  }
  if (op == "invalidate_namespace") {
    return Shown(
        Ok(client.InvalidateNamespace(List(c, "namespaces"), invalidate)));
  }
  if (op == "flush") return Ok(client.Flush(timeout));
  if (op == "get_versions") {
    const Versions versions = Ok(client.GetVersions(
        QueriesOf(List(c, "tags")), QueriesOf(List(c, "namespaces")), timeout));
    return {{"tags", Shown(versions.tags)},
            {"namespaces", Shown(versions.namespaces)}};
  }
  if (op == "query_dimension") {
    const bool first = c.contains("first");
    const QueryPage page = Ok(client.QueryDimension(
        first ? Dimension::kFirst : Dimension::kSecond,
        Text(c, first ? "first" : "second"),
        {c.value("page_size", 0), Text(c, "page_token"), timeout}));
    return {{"matches", page.matches},
            {"next_page_token", page.next_page_token}};
  }
  if (op == "batch") return Batch(client, c);
  if (op == "list_keys") return ListKeys(client, c);
  if (op == "get_top") return Top(client, c);
  if (op == "watch") return Watch(client, c);
  if (op == "unwatch") return Unwatch(&client, c["watch"].get<int64_t>());
  if (op == "near_stats") {
    const NearCounters near = client.GetNearCounters();
    return {{"hits", near.hits},
            {"misses", near.misses},
            {"copies", near.copies},
            {"bytes", near.bytes},
            {"recalls", near.recalls}};
  }
  if (op == "get_stats") {
    return {{"server_version", Ok(client.GetStats(timeout)).server_version()}};
  }
  if (op == "get_slots") {
    const auto table = Ok(client.GetSlots(timeout));
    return {
        {"addresses",
         Strings(table.addresses().begin(), table.addresses().end())},
        {"owners", std::vector(table.owners().begin(), table.owners().end())}};
  }
  if (op == "ring_key") return RingKey(client, c);
  if (op == "ring_invalidate") {
    return std::to_string(
        Ok(KeyRing(client, {}).Invalidate(GroupOf(c["group"]), invalidate)));
  }
  if (op == "get_or_compute_many") return ComputeMany(client, c);
  if (op == "add_tags") return Ok(AddTags(List(c, "tags")));
  throw Failure{absl::UnimplementedError("there is no command " + op)};
}

void Run(const Json& command) {
  const std::string op = Text(command, "op");
  std::optional<Untracked> untracked;
  if (command.value("untracked", false)) untracked.emplace();
  Json reply = {{"id", command["id"]}, {"ok", nullptr}};
  try {
    std::unique_lock lock(mutex);
    // A closed client lasts until its last call has ended.
    const std::shared_ptr<Client> client = clients[Text(command, "client")];
    if (op == "close") clients.erase(Text(command, "client"));
    lock.unlock();
    if (op == "open") {
      Open(command);
    } else if (op == "close") {
      Unwatch(client.get(), std::nullopt);
    } else if (!client) {
      throw Failure{absl::CancelledError("the client is closed")};
    } else {
      reply["ok"] = Call(*client, op, command);
    }
  } catch (const Failure& failure) {
    reply.erase("ok");
    reply["error"] = Error(failure.status);
  }
  Print(reply);
}

[[noreturn]] void Serve() {
  std::ios::sync_with_stdio(false);
  std::cin.tie(nullptr);
  for (std::string line; std::getline(std::cin, line);) {
    Json command = Json::parse(line);
    if (command.contains("in")) {
      const int64_t loader = command["in"];
      const std::lock_guard lock(mutex);
      inboxes[loader].push_back(std::move(command));
      arrived.notify_all();
    } else {
      std::thread(Run, std::move(command)).detach();
    }
  }
  std::_Exit(0);
}

}  // namespace
}  // namespace depcache::test

int main() { depcache::test::Serve(); }
