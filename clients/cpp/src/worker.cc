#include "clients/cpp/src/worker.h"

namespace depcache::internal {

void Worker::WakeBy(Deadline time) {
  const Lock lock(mutex_);
  if (stopped_ || time >= due_) return;
  due_ = time;
  if (!thread_.joinable()) thread_ = std::thread(&Worker::Run, this);
  changed_.notify_one();
}

void Worker::Stop() {
  std::thread thread;
  {
    const Lock lock(mutex_);
    stopped_ = true;
    thread.swap(thread_);
    changed_.notify_one();
  }
  if (thread.joinable()) thread.join();
}

void Worker::Run() {
  while (AwaitDue()) WakeBy(job_());
}

bool Worker::AwaitDue() {
  const Lock lock(mutex_);
  while (!stopped_ && Now() < due_) {
    if (const Deadline due = due_; due == kNever) {
      changed_.wait(mutex_);
    } else {
      changed_.wait_until(mutex_, due);
    }
  }
  due_ = kNever;
  return !stopped_;
}

}  // namespace depcache::internal
