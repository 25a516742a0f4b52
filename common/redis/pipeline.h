// From a client's bytes to the bytes of its replies, without sockets.
#pragma once

#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "common/redis/batch.h"
#include "common/resp/request_parser.h"

namespace thermos::redis {

// Holds all the buffers that serving a client takes. Once it is empty it can serve another, so an
// idle connection needs none.
//
//   append to input();
//   while (pipeline.Prepare(session)) {
//     pipeline.StartRound(listener), and wait for the listener;
//     send pipeline.FinishRound(session);
//   }
class Pipeline {
 public:
  explicit Pipeline(Backend& backend) : executor_(backend.NewExecutor(replies_)) {}

  // Append to it only after Prepare has returned false.
  ByteBuffer& input() { return input_; }

  // Gathers the work of the next round. False if there is none without more input, or ever again
  // because the session is ending.
  bool Prepare(Session& session);
  void StartRound(RoundListener& listener);
  // During a round. If only its replies are left to wait for, swaps buffers with an empty pipeline
  // of the same backend. These are in the processor's cache now, and will not be after the wait.
  void PassBuffersTo(Pipeline& idle);
  // The replies that may leave now. Valid until the next call.
  std::string_view FinishRound(Session& session);
  // Frees them, as the next Prepare would.
  void DropReplies() { executing_ ? replies_.Compact() : replies_.Clear(); }

  // Whether requests that have arrived whole may be waiting for a round.
  bool has_backlog() const { return executing_ || next_ < requests_.size() || !parsed_all_; }

  // About how much memory it keeps from other clients.
  size_t held_bytes() const;

 private:
  // A range of `words_`.
  struct Request {
    size_t first = 0;
    size_t count = 0;
  };

  // A request that ends its batch, because something is left to do when its reply is known.
  struct Closer {
    ReplyId reply = 0;
    size_t watched_bytes = 0;                  // By a WATCH.
    std::unique_ptr<Transaction> transaction;  // Of an EXEC.
    std::unique_ptr<Watch> watch;
    bool is_wait = false;
  };

  void ForgetParsed();
  void ParseInput();
  // False if the request has to wait for the next batch.
  bool Dispatch(Args args, Session& session);
  bool Check(Invocation& invocation, const Session& session);
  bool Control(const Invocation& invocation, Session& session);
  void NoteEffect(const Command& command);
  void Queue(const Invocation& invocation, Session& session);
  bool StartWatch(const Invocation& invocation, Session& session);
  bool Exec(Session& session);
  void ConcludeCloser(Session& session);
  void AnswerHere(const Invocation& invocation, Session& session, ReplyWriter& out);
  void Refuse(std::string_view error, Session& session);
  ReplyId AddToBatch(const Session& session);

  template <typename Function>
  void Reply(const Session& session, Function&& write) {
    replies_.Write(replies_.Add(session.protocol()), write);
  }

  ByteBuffer input_;
  RequestParser parser_;
  size_t parsed_bytes_ = 0;
  bool parsed_all_ = true;
  bool malformed_ = false;  // What follows the parsed bytes is.
  std::vector<std::string_view> words_;
  std::vector<Request> requests_;
  size_t next_ = 0;
  std::string error_;

  ReplyList replies_;
  std::unique_ptr<Executor> executor_;
  bool executing_ = false;    // The executor has a batch.
  bool writes_ = false;       // The batch that is being prepared does.
  bool accumulates_ = false;  // Likewise.
  std::vector<std::unique_ptr<Transaction>> transactions_;
  std::optional<Closer> closer_;
};

}  // namespace thermos::redis
