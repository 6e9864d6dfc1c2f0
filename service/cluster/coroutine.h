#ifndef DEPCACHE_SERVICE_CLUSTER_COROUTINE_H_
#define DEPCACHE_SERVICE_CLUSTER_COROUTINE_H_

// Just enough coroutine support to write routing as straight code that blocks
// no thread. A coroutine goes on wherever its last callback ran, so it must
// take its arguments by value unless its caller awaits it.

#include <atomic>
#include <coroutine>
#include <cstddef>
#include <deque>
#include <exception>
#include <functional>
#include <future>
#include <memory>
#include <optional>
#include <utility>

namespace depcache::service::cluster {

// Starts at once and cleans up after itself.
struct Detached {
  struct promise_type {
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

// Lets two parties meet: whichever comes second goes on.
class Meeting {
 public:
  // For the party that waits. False if the other has come already.
  bool Wait(std::coroutine_handle<> waiter) {
    waiter_ = waiter;
    return --absent_ > 0;
  }
  // The meeting may be gone when this returns.
  void Arrive() {
    if (--absent_ == 0) waiter_.resume();
  }
  // Makes it a meeting of one more.
  void Expect() { ++absent_; }

 private:
  std::atomic<size_t> absent_ = 1;
  std::coroutine_handle<> waiter_;
};

// Starts when it is awaited, and gives a T.
template <typename T>
class [[nodiscard]] Task {
 public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct Finish : std::suspend_always {
    void await_suspend(Handle task) noexcept { task.promise().done.Arrive(); }
  };
  struct promise_type {
    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    Finish final_suspend() noexcept { return {}; }
    void return_value(T value) { result.emplace(std::move(value)); }
    void unhandled_exception() { std::terminate(); }

    std::optional<T> result;
    Meeting done;
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() const { return false; }
  // A task that ends without waiting leaves nothing on the stack, so a loop of
  // them is safe without tail calls.
  bool await_suspend(std::coroutine_handle<> waiter) {
    Meeting& done = handle_.promise().done;
    done.Expect();
    handle_.resume();
    return done.Wait(waiter);
  }
  T await_resume() { return *std::move(handle_.promise().result); }

 private:
  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

// Collects the results of calls that run at the same time. Await it once.
template <typename T>
class Gather {
 public:
  // A callback that must run exactly once, on any thread.
  std::function<void(T)> Add() {
    meeting_.Expect();
    return [this, &result = results_.emplace_back()](T value) {
      result = std::move(value);
      meeting_.Arrive();
    };
  }

  struct Awaiter : std::suspend_always {
    bool await_suspend(std::coroutine_handle<> waiter) {
      return meeting->Wait(waiter);
    }
    Meeting* meeting;
  };
  Awaiter All() { return {{}, &meeting_}; }

  // In the order of Add.
  T& operator[](size_t index) { return results_[index]; }

 private:
  std::deque<T> results_;
  Meeting meeting_;
};

// Runs `task` and gives its result to `done`.
template <typename T, typename Done>
Detached Spawn(Task<T> task, Done done) {
  T result = co_await task;
  done(std::move(result));
}

// Runs `task` to its end, for a thread that may block.
template <typename T>
T BlockOn(Task<T> task) {
  const auto result = std::make_shared<std::promise<T>>();
  Spawn(std::move(task),
        [result](T value) { result->set_value(std::move(value)); });
  return result->get_future().get();
}

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_COROUTINE_H_
