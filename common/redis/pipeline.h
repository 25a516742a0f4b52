// From a client's bytes to the bytes of its replies, without sockets.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "common/redis/batch.h"
#include "common/redis/blocked_request.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {

// Holds all the buffers that serving a client takes. Once it is empty it can serve another, so an
// idle connection needs none.
//
//   append to input();
//   while (pipeline.Prepare(session, listener)) {
//     pipeline.StartRound(session), and wait for the listener;
//     send pipeline.FinishRound(session);
//   }
class Pipeline {
 public:
  Pipeline(Backend& backend, const Port& port)
      : backend_(backend), replies_(port.max_reply_bytes()), batch_(backend.NewBatch(replies_)) {}

  // Append to it only after Prepare has returned false.
  ByteBuffer& input() { return input_; }

  // Gathers the work of the next round. False if there is none without more input, or ever again
  // because the session is ending.
  bool Prepare(Session& session, RoundListener& listener);
  void StartRound(Session& session);
  // The replies that may leave now. Valid until the next call.
  std::string_view FinishRound(Session& session);
  // Frees them, as the next Prepare would.
  void DropReplies() { executing_ || blocked_ ? replies_.Compact() : replies_.Clear(); }

  // Whether requests that have arrived whole may be waiting for a round.
  bool has_backlog() const {
    return executing_ || blocked_ || next_ < requests_.size() || !parsed_all_;
  }

  // Whether the round under way only waits for a blocked request's keys.
  bool is_waiting() const { return waiting_for_ != nullptr; }
  // Ends that wait without a reply, for a client that will get no more replies.
  void StopWaiting();

  // Whether messages must wait for the replies of this round, which confirm subscriptions.
  bool holds_messages() const {
    return last_ && last_->of_cluster != nullptr &&
           !last_->of_cluster->command->name.ends_with("unsubscribe");
  }

  // About how much memory it keeps from other clients.
  size_t request_bytes() const;
  size_t reply_bytes() const { return replies_.bytes(); }

 private:
  // A request that ends its batch, because something is left to do when its reply is known.
  struct LastRequest {
    ReplyId reply = 0;
    const Invocation* watch = nullptr;         // A WATCH.
    const Transaction* transaction = nullptr;  // Of an EXEC.
    const Invocation* of_cluster = nullptr;    // A command of Scope::kCluster.
    std::optional<Instant> began;              // Of a sweep, whose whole time counts.
    bool is_wait = false;
    bool may_block = false;
  };

  void Record(ReplyId end, Session& session);
  void ForgetParsed();
  void ParseInput();
  // False if the request has to wait for the next batch.
  bool Dispatch(Invocation& invocation, Session& session);
  bool Check(Invocation& invocation, Session& session);
  bool MayJoinBatch(const Footprint& footprint, const Session& session);
  bool Control(const Invocation& invocation, Session& session);
  void NoteEffect(const Invocation& invocation);
  void Queue(const Invocation& invocation, Session& session);
  bool StartWatch(const Invocation& invocation, Session& session);
  bool Exec(Session& session);
  // Whether the last request has to begin waiting, or to keep waiting. If not, its reply is final.
  bool Blocks(Session& session);
  void ContinueWaiting();
  void ConcludeLast(Session& session);
  void AnswerWithoutKeys(const Transaction& transaction, ReplyId reply, Session& session);
  // False if it has written an error for lack of room.
  bool AnswerHere(const Invocation& invocation, Session& session, ReplyWriter& out);
  void Refuse(std::string_view error, Session& session);
  ReplyId AddToBatch(const Session& session);

  ReplyTrace& last_trace() { return replies_.trace(replies_.size() - 1); }
  template <typename Function>
  void Reply(const Session& session, Function&& write) {
    replies_.Write(replies_.Add(session.protocol()), write);
  }

  Backend& backend_;
  RoundListener* listener_ = nullptr;

  ByteBuffer input_;
  RequestParser parser_;
  size_t parsed_bytes_ = 0;
  bool parsed_all_ = true;
  bool malformed_ = false;  // The input after the parsed bytes is malformed.
  std::vector<std::string_view> words_;
  std::vector<Invocation> requests_;
  size_t next_ = 0;
  std::string error_;

  ReplyList replies_;
  std::unique_ptr<Batch> batch_;
  bool executing_ = false;    // The batch has requests.
  bool writes_ = false;       // The batch that is being prepared writes.
  bool accumulates_ = false;  // It has a write that accumulates.
  bool stores_ = false;       // It writes to keys, and not only to channels.
  // Each request of the batch has one reply. The first `recorded_` of them have been recorded.
  size_t first_request_ = 0;
  ReplyId recorded_ = 0;
  std::map<ReplyId, std::unique_ptr<Transaction>> transactions_;  // Those of its EXECs.
  std::optional<LastRequest> last_;
  std::unique_ptr<BlockedRequest> blocked_;  // The last request.
  Session* waiting_for_ = nullptr;
};

}  // namespace thermos::redis
