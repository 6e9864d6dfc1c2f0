// The input makes the choices of the model test's generator.

#include <array>
#include <cstdint>
#include <vector>

#include "tests/fuzz/support.h"
#include "tests/fuzz/targets.h"
#include "tests/model/choices.h"
#include "tests/model/driver.h"
#include "tests/model/generator.h"

namespace depcache::fuzz {
namespace {

class ByteChoices final : public model::Choices {
 public:
  explicit ByteChoices(std::string_view bytes) : rest_(bytes) {}

  size_t Below(size_t bound) override {
    if (rest_.empty()) return 0;
    const auto byte = static_cast<uint8_t>(rest_.front());
    rest_.remove_prefix(1);
    return byte % bound;
  }
  bool empty() const { return rest_.empty(); }

 private:
  std::string_view rest_;
};

}  // namespace

void FuzzModel(std::string_view input) {
  ByteChoices choices(input);
  model::Setup setup{.options = QuietOptions()};
  if (choices.OneIn(2)) setup.options.cycles = storage::CyclePolicy::kAllow;
  setup.options.inline_cascade_steps =
      choices.Among(std::array<size_t, 3>{0, 1, 128});
  setup.memory_pressure = choices.OneIn(4);
  setup.options.memory_bytes = size_t{setup.memory_pressure ? 128U : 4096U}
                               << 10;

  model::Generator generator(choices, setup.memory_pressure ? 24 << 10 : 0);
  std::vector<model::Operation> operations;
  while (!choices.empty()) operations.push_back(generator.Next());
  model::Coverage coverage;
  RequireOk(model::Driver::Run(setup, operations, coverage));
}

}  // namespace depcache::fuzz
