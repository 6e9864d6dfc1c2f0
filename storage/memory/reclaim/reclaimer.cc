#include "storage/memory/reclaim/reclaimer.h"

#include <pthread.h>

#include <chrono>

#include "storage/memory/reclaim/eviction.h"

namespace depcache::storage {
namespace {

constexpr size_t kCascadeStepsPerTurn = 128;

// A sweep hurries while it finds garbage, and otherwise takes about a percent
// of one core.
constexpr Duration kBusyRest = std::chrono::microseconds(20);
constexpr Duration kFruitlessRest = std::chrono::milliseconds(5);
constexpr Duration kIdleRest = std::chrono::milliseconds(100);
constexpr size_t kFruitfulStep = Sweeper::kStepSize / 8;

}  // namespace

Reclaimer::Reclaimer(Store& store, Sweeper& sweeper)
    : store_(store), sweeper_(sweeper) {}

void Reclaimer::Start() {
  store_.on_cascade = [this] {
    const Lock lock(mutex_);
    woken_ = true;
    wake_.notify_one();
  };
  thread_ = std::thread([this] { Run(); });
  pthread_setname_np(thread_.native_handle(), "reclaimer");
}

void Reclaimer::Stop() {
  if (!thread_.joinable()) return;
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  thread_.join();
}

void Reclaimer::Drain() {
  store_.checkpoints.Mark();
  while (AdvanceCascade() || sweeper_.Step().worked ||
         store_.compactor.Step()) {
  }
}

void Reclaimer::Run() {
  while (true) {
    const Duration rest = Step();
    const Lock lock(mutex_);
    if (!woken_ && !stopping_) wake_.wait_for(mutex_, rest);
    if (stopping_) return;
    woken_ = false;
  }
}

Duration Reclaimer::Step() {
  store_.checkpoints.Mark();
  const bool cascading = AdvanceCascade();
  const Sweeper::StepResult sweep = sweeper_.Step();
  const bool compacting = store_.compactor.Step();
  if (cascading || compacting || sweep.freed >= kFruitfulStep) return kBusyRest;
  return sweep.worked ? kFruitlessRest : kIdleRest;
}

bool Reclaimer::AdvanceCascade() {
  if (store_.graph.IsSettled(store_.clock.Now())) return false;
  {
    const GraphLock graph(store_, kCascadeStepsPerTurn);
  }
  // A node grows when it turns stale.
  MakeRoom(store_);
  return true;
}

}  // namespace depcache::storage
