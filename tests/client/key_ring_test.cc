#include "depcache/key_ring.h"

#include <deque>
#include <set>

#include "common/text_file.h"
#include "google/protobuf/struct.pb.h"
#include "google/protobuf/util/json_util.h"
#include "tests/client/client_fixture.h"

namespace depcache::test {
namespace {

using JsonValue = google::protobuf::Value;

const JsonValue* Member(const JsonValue& object, const std::string& name) {
  const auto& members = object.struct_value().fields();
  return members.contains(name) ? &members.at(name) : nullptr;
}

std::optional<KeyPart> Part(const JsonValue& object, const std::string& name) {
  const JsonValue* member = Member(object, name);
  if (member == nullptr) return std::nullopt;
  return member->string_value();
}

const KeySpec* ReadSpec(const JsonValue* json, std::deque<KeySpec>& specs) {
  if (json == nullptr) return nullptr;
  KeySpec spec{Part(*json, "name")->text, Part(*json, "id")};
  for (const JsonValue& entry :
       Member(*json, "groups")->list_value().values()) {
    Group group{Part(entry, "name")->text, Part(entry, "index")};
    const std::string kind = Part(entry, "kind")->text;
    if (kind == "namespace") group.kind = Group::Kind::kNamespace;
    if (kind == "constant") group.kind = Group::Kind::kConstant;
    group.version = Part(entry, "version");
    spec.groups.push_back(group);
  }
  spec.parent = ReadSpec(Member(*json, "parent"), specs);
  return &specs.emplace_back(spec);
}

std::vector<int64_t> LookUp(const std::vector<VersionQuery>& queries,
                            const JsonValue& table) {
  std::vector<int64_t> versions;
  std::set<std::string> names;
  for (const VersionQuery& query : queries) {
    const JsonValue* version = Member(table, query.name);
    EXPECT_NE(version, nullptr) << query.name;
    versions.push_back(version ? version->number_value() : -1);
    names.insert(query.name);
  }
  EXPECT_EQ(names.size(), table.struct_value().fields().size());
  return versions;
}

class Ring : public ClientFixture {};

TEST_F(Ring, KeysMatchTheSharedVectors) {
  const std::string text =
      common::ReadTextFile(DEPCACHE_SOURCE_DIR
                           "/clients/testdata/key_ring_vectors.json")
          .value();
  JsonValue file;
  ASSERT_TRUE(google::protobuf::util::JsonStringToMessage(text, &file).ok());
  const auto& cases = Member(file, "cases")->list_value().values();
  ASSERT_FALSE(cases.empty());
  for (const JsonValue& vector : cases) {
    SCOPED_TRACE(Part(vector, "about")->text);
    std::deque<KeySpec> specs;
    const KeySpec& spec = *ReadSpec(Member(vector, "spec"), specs);
    KeyRing::Templates templates;
    for (const KeySpec& level : specs) templates[level.name] = {};
    int calls = 0;
    const auto source = [&](const auto& tags, const auto& spaces) {
      ++calls;
      return Versions{LookUp(tags, *Member(vector, "tag_versions")),
                      LookUp(spaces, *Member(vector, "namespace_versions"))};
    };
    const std::string key =
        KeyRing(*client_, templates).Key(spec, source).value();
    EXPECT_EQ(key, Part(vector, "key")->text);
    EXPECT_EQ(KeyRing::Digest(key), Part(vector, "digest")->text);
    EXPECT_EQ(calls, key.find("@v") == std::string::npos ? 0 : 1);
  }
}

TEST_F(Ring, AKeyChangesWithItsGroupsAndADelayedOneLags) {
  const Group feed{.name = "feed", .max_staleness = seconds(300)};
  const KeyRing ring(
      *client_, {{"report", {{.name = "user", .needs_index = true}, feed}}});
  const KeySpec spec{.name = "report", .indexes = {{"user", 1234}}};
  EXPECT_THAT(ring.Tags(spec).value(), ElementsAre("feed", "user:1234"));
  const std::string before = ring.Key(spec).value();
  ASSERT_TRUE(ring.Invalidate({"user", 99}).ok());
  ASSERT_TRUE(ring.Invalidate(feed, {.grace = seconds(300)}).ok());
  EXPECT_EQ(ring.Key(spec).value(), before);
  const int64_t version = ring.Invalidate({"user", 1234}).value();
  EXPECT_THAT(ring.Key(spec).value(),
              HasSubstr(":user=1234@v" + std::to_string(version)));
}

TEST_F(Ring, MistakesAreNamed) {
  const KeyRing ring(*client_,
                     {{"r", {{.name = "user", .needs_index = true}}}});
  const auto error = [&](const KeySpec& spec) {
    return std::string(ring.Key(spec).status().message());
  };
  EXPECT_THAT(error({"other"}), HasSubstr("\"other\""));
  EXPECT_THAT(error({"r"}), HasSubstr("\"user\" needs an index"));
  EXPECT_THAT(error({.name = "r", .indexes = {{"user", 1}, {"team", 2}}}),
              HasSubstr("\"team\""));
}

}  // namespace
}  // namespace depcache::test
