// Reflection and health, spoken in bytes so that the test checks the standard
// wire format and not a copy of their protos.

#include "tests/e2e/client.h"
#include "tests/e2e/raw_call.h"

namespace depcache::test {
namespace {

using StandardServices = ServerTest;

TEST_F(StandardServices, ReflectionListsAndDescribesTheServices) {
  constexpr int kFileContainingSymbol = 4;
  constexpr int kListServices = 7;
  const std::string services =
      RawCall(server_, kReflect, kListServices, "").Read();
  EXPECT_THAT(services, HasSubstr("depcache.v1.CacheService"));
  EXPECT_THAT(services, HasSubstr("grpc.health.v1.Health"));
  EXPECT_THAT(RawCall(server_, kReflect, kFileContainingSymbol,
                      "depcache.v1.CacheService")
                  .Read(),
              HasSubstr("InvalidateTagRequest"));
  EXPECT_THAT(
      RawCall(server_, kReflect, kFileContainingSymbol, "grpc.health.v1.Health")
          .Read(),
      HasSubstr("HealthCheckRequest"));
}

TEST_F(StandardServices, EveryMethodOfTheProtoIsServed) {
  server_.Stop();
  Start({"--near-timeout", "1s"});
  const auto& service = *v1::GetRequest::descriptor()->file()->service(0);
  for (int i = 0; i < service.method_count(); ++i) {
    const std::string path =
        "/" + service.full_name() + "/" + service.method(i)->name();
    // Field number 0 is valid in no message.
    EXPECT_THAT(RawCall(server_, path.c_str(), 0, "").Finish(),
                FailsWith(grpc::INVALID_ARGUMENT,
                          service.method(i)->input_type()->full_name()));
  }
}

TEST_F(StandardServices, HealthKnowsTheServerAndItsService) {
  EXPECT_EQ(RawCall(server_, kCheck, 1, "").Read(), kServing);
  EXPECT_EQ(RawCall(server_, kCheck, 1, "depcache.v1.CacheService").Read(),
            kServing);
  EXPECT_EQ(RawCall(server_, kCheck, 1, "other").Finish().error_code(),
            grpc::NOT_FOUND);
  EXPECT_EQ(RawCall(server_, kWatch, 1, "other").Read(), kServiceUnknown);
}

TEST_F(StandardServices, AWatcherHearsOfTheShutdown) {
  RawCall watch(server_, kWatch, 1, "");
  EXPECT_EQ(watch.Read(), kServing);
  server_.Signal(SIGTERM);
  EXPECT_EQ(watch.Read(), kNotServing);
}

}  // namespace
}  // namespace depcache::test
