#include "storage/memory/index/hash_index.h"

#include <gtest/gtest.h>

#include <string>
#include <vector>

namespace depcache::storage {
namespace {

struct Thing {
  std::string_view key() const { return name; }

  std::string name;
  bool present = false;
  int visits = 0;
};

TEST(HashIndexTest, AWalkMeetsEachLastingKeyOnceWhileTheIndexResizes) {
  Account account;
  HashIndex<Thing> index(4 << 20, account);
  std::vector<Thing> things(30'000);
  const auto toggle = [&](Thing& thing) {
    const Hashed key(thing.name);
    ASSERT_EQ(index.Find(key), thing.present ? &thing : nullptr);
    thing.present ? index.Erase(key, &thing) : index.Insert(key, &thing);
    thing.present = !thing.present;
  };
  for (size_t i = 0; i < things.size(); ++i) things[i].name = std::to_string(i);
  constexpr size_t kLasting = 1000;
  for (size_t i = 0; i < kLasting; ++i) toggle(things[i]);

  // The others all come and then all go, again and again.
  size_t next = 0;
  HashIndex<Thing>::Cursor cursor = 0;
  do {
    cursor = index.Walk(cursor, 50, [](Thing* thing) { ++thing->visits; });
    for (int i = 0; i < 1000; ++i) {
      toggle(things[kLasting + next++ % (things.size() - kLasting)]);
    }
  } while (cursor != 0);

  for (size_t i = 0; i < kLasting; ++i) ASSERT_EQ(things[i].visits, 1) << i;
  for (Thing& thing : things) {
    if (thing.present) toggle(thing);
  }
  EXPECT_EQ(account.bytes(), 0U);
}

TEST(HashIndexTest, KeysThatAllShareTheLastCellAreKeptApart) {
  Account account;
  HashIndex<Thing> index(0, account);
  std::vector<Thing> things(500);
  const auto key = [](const Thing& thing) {
    Hashed colliding(thing.name);
    colliding.hash = UINT64_MAX;
    return colliding;
  };
  for (size_t i = 0; i < things.size(); ++i) {
    things[i].name = std::to_string(i);
    index.Insert(key(things[i]), &things[i]);
  }
  for (Thing& thing : things) {
    ASSERT_EQ(index.Find(key(thing)), &thing);
    index.Erase(key(thing), &thing);
  }
}

}  // namespace
}  // namespace depcache::storage
