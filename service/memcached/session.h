#ifndef DEPCACHE_SERVICE_MEMCACHED_SESSION_H_
#define DEPCACHE_SERVICE_MEMCACHED_SESSION_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "service/base/buffer_pool.h"
#include "service/memcached/command.h"
#include "service/memcached/port.h"
#include "service/memcached/replies.h"
#include "service/memcached/retrieval.h"

namespace depcache::service::memcached {

// One client's conversation, without the socket: bytes in, Replies out.
// Not thread-safe.
class Session {
 public:
  // A command up to this size needs nothing from the port's pool.
  static constexpr size_t kSmallInput = size_t{16} << 10;

  // Makes the callback for a reply that waits for the disk or for recalls. It
  // may run on any thread, and must bring its text to replies().FillGap(gap,
  // text) on the session's own, after Run has returned.
  using LateReply =
      std::function<std::function<void(std::string)>(uint64_t gap)>;

  enum class State {
    // More input is needed. Resize its buffer to wanted() now.
    kNeedsInput,
    // Call Run again, once replies() is not full.
    kHasWork,
    // Send the replies and hang up.
    kFinished,
  };

  Session(Port& port, LateReply late_reply);

  // Runs commands for a short turn, and takes those that are done off `input`.
  // What is left must lead the next call's input.
  State Run(std::string_view& input);

  // The size of buffer that the unfinished command needs.
  size_t wanted() const { return wanted_; }
  Replies& replies() { return replies_; }

 private:
  State Step(std::string_view& input);
  // Holds back the replies, from `offset` in their tail on, until `recalls_`
  // are done.
  void AwaitRecalls(size_t offset);
  State StepBinary(std::string_view& input);
  State StepText(std::string_view& input);
  State AwaitLine(std::string_view input);
  // `head` is the command's line, or a binary request without its value. With
  // any line ending it takes `head_bytes` of the input.
  State RunCommand(const Command& command, std::string_view head,
                   size_t head_bytes, std::string_view& input);
  State ContinueRetrieval(std::string_view& input);
  State ContinueDump();
  State RunSimple(const Command& command, std::string_view head);
  // Runs a command that concerns the cache, here or through the port's router.
  void Dispatch(const Command& command, std::string_view head,
                std::string_view data);
  void Refuse(const Command& command);
  void RefuseValue(const Command& command, Outcome outcome);
  // Deletes the key of `set`.
  void Drop(const Command& set);
  void Reply(const Command& command, const Result& result);
  bool Want(size_t bytes);
  void Consume(size_t bytes, std::string_view& input);

  Port& port_;
  const LateReply late_reply_;
  Replies replies_;
  // Of the step that is running.
  storage::Recalls recalls_;
  BufferPool::Claim input_claim_;
  size_t wanted_ = kSmallInput;
  // The first byte decides it.
  std::optional<bool> binary_;
  // The input has no line ending before this.
  size_t scanned_ = 0;
  // What is left of a data block that is being thrown away.
  size_t to_skip_ = 0;

  // The retrieval whose line leads the input, and where its words are.
  std::optional<Retrieval> retrieval_;
  size_t words_offset_ = 0;
  size_t words_bytes_ = 0;
  // How far a dump of the keys has come.
  std::optional<storage::ScanCursor> dump_;
};

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_SESSION_H_
