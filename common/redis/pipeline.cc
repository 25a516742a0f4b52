#include "common/redis/pipeline.h"

#include <algorithm>
#include <utility>

#include "common/map/slot.h"
#include "common/redis/access.h"
#include "common/redis/cluster_commands.h"
#include "common/redis/request_recorder.h"
#include "common/redis/script_commands.h"
#include "common/redis/session_commands.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

// Bounds how long one client keeps a loop from the others.
constexpr size_t kMaxParsedRequests = 2048;

// For its entries here, in the list of replies and in the batch.
constexpr size_t kBytesPerRequest = 128;

// A web page can make a browser post to this port, with commands in the body.
bool LooksLikeHttp(Args args) { return IsWord(args[0], "post") || IsWord(args[0], "host:"); }

// A forwarded request never blocks here, because the master does the waiting for its clients.
bool MayBlock(const Invocation& invocation, const Session& session) {
  return HasAny(invocation.command->access, Access::kBlocks) && !session.from_proxy();
}

bool IsOrdinary(const Invocation& invocation) {
  return invocation.keys_in_run > 0 && !invocation.command->is_scripted();
}

bool TakeTurn(Session& session) {
  return session.from_proxy() && std::exchange(session.proxy->next_has_turn, false);
}

size_t WatchedBytes(const Invocation& invocation) {
  size_t bytes = 0;
  for (const auto key : invocation.args.subspan(1)) bytes += key.size() + kWatchOverheadBytes;
  return bytes;
}

}  // namespace

bool Pipeline::Prepare(Session& session, RoundListener& listener) {
  listener_ = &listener;
  DropReplies();
  if (executing_ || blocked_) return true;
  if (session.ending) return false;
  if (next_ == requests_.size()) ParseInput();
  first_request_ = next_;
  recorded_ = 0;
  const size_t allowance = session.port().memory().allowance_bytes();
  while (next_ < requests_.size() && !last_ && !session.ending && replies_.bytes() < allowance &&
         !batch_->full() && Dispatch(requests_[next_], session)) {
    ++next_;
  }
  stores_ = false;
  if (std::exchange(writes_, false)) session.OnBatchOfWrites(backend_.map());
  const bool goes_on = next_ < requests_.size() || parsed_bytes_ < input_.size();
  session.has_accumulated =
      (std::exchange(accumulates_, false) || session.has_accumulated) && goes_on;
  if (malformed_ && next_ == requests_.size() && !session.ending) {
    Reply(session, [this](ReplyWriter& out) { out.Error(parser_.error()); });
    session.ending = true;
  }
  return replies_.size() > 0;
}

void Pipeline::StartRound(Session& session) {
  if (last_ && last_->of_cluster != nullptr) {
    return RunClusterCommand(
        {*last_->of_cluster, session, backend_, [this](std::string_view reply) {
           replies_.Write(last_->reply, [reply](ReplyWriter& out) { out.Encoded(reply); });
           listener_->OnRoundEnd();
         }});
  }
  if (executing_) return batch_->StartRound(*listener_);
  if (!blocked_) return listener_->OnRoundEnd();
  waiting_for_ = &session;
  ContinueWaiting();
}

void Pipeline::ContinueWaiting() {
  if (!is_waiting()) return;
  if (blocked_->is_over()) {
    waiting_for_ = nullptr;
    return listener_->OnRoundEnd();
  }
  const Invocation* const attempt = blocked_->BeginAttempt();
  if (attempt == nullptr) return;
  if (listener_->ClientHasGone()) return StopWaiting();
  // Its token may have been withdrawn meanwhile.
  if (!Authorize(attempt->command, *waiting_for_, error_)) {
    waiting_for_ = nullptr;
    replies_.WriteError(last_->reply, error_);
    return listener_->OnRoundEnd();
  }
  executing_ = true;
  batch_->Add(*attempt, *std::exchange(waiting_for_, nullptr), last_->reply);
  batch_->StartRound(*listener_);
}

void Pipeline::StopWaiting() {
  waiting_for_ = nullptr;
  replies_.Write(last_->reply, [](ReplyWriter& /*out*/) {});
  listener_->OnRoundEnd();
}

// A call of the gRPC API does not wait at all.
bool Pipeline::Blocks(Session& session) {
  const std::string_view reply = replies_.Get(last_->reply);
  const bool has_failed = blocked_ && reply.starts_with("-TRYAGAIN ");
  if (!has_failed && !IsBlockedReply(reply)) return false;
  if (session.caller_role || (blocked_ && blocked_->is_over())) {
    replies_.Write(last_->reply, [](ReplyWriter& out) { out.NullArray(); });
    return false;
  }
  if (blocked_) {
    blocked_->EndAttempt(has_failed);
  } else {
    blocked_ =
        std::make_unique<BlockedRequest>(backend_, session, reply, [this] { ContinueWaiting(); });
  }
  return true;
}

std::string_view Pipeline::FinishRound(Session& session) {
  if (executing_) {
    if (const std::optional<ReplyId> open = batch_->FinishRound()) {
      Record(*open, session);
      return replies_.TakeUpTo(*open);
    }
    executing_ = false;
  }
  const bool blocks = last_ && last_->may_block && Blocks(session);
  if (last_ && !blocks) ConcludeLast(session);
  Record(replies_.size(), session);  // A request that blocks counts as it begins to wait.
  transactions_.clear();
  return replies_.TakeUpTo(blocks ? last_->reply : replies_.size());
}

// Replies and requests do not always pair up: the error for malformed input has no request, and a
// request that ends the session may have no reply.
void Pipeline::Record(ReplyId end, Session& session) {
  end = std::min(end, next_ - first_request_);
  if (recorded_ >= end) return;
  RequestRecorder recorder(session, backend_.map());
  for (; recorded_ < end; ++recorded_) {
    const auto found = transactions_.find(recorded_);
    recorder.Record(requests_[first_request_ + recorded_], replies_.Get(recorded_),
                    replies_.trace(recorded_),
                    found != transactions_.end() ? found->second.get() : nullptr);
  }
}

size_t Pipeline::request_bytes() const {
  size_t bytes = input_.size() + words_.size() * sizeof(std::string_view) +
                 requests_.size() * kBytesPerRequest + batch_->held_bytes();
  if (blocked_) bytes += blocked_->held_bytes();
  for (const auto& [reply, transaction] : transactions_) bytes += transaction->held_bytes();
  return bytes;
}

void Pipeline::ForgetParsed() {
  input_.DropFront(std::exchange(parsed_bytes_, 0));
  ClearForReuse(words_);
  requests_.clear();
  next_ = 0;
}

void Pipeline::ParseInput() {
  ForgetParsed();
  const std::span<char> input(input_.data(), input_.size());
  while (requests_.size() < kMaxParsedRequests && !malformed_) {
    const size_t first = words_.size();
    const Parsed parsed = parser_.Parse(input.subspan(parsed_bytes_), words_);
    malformed_ = parsed.status == ParseStatus::kMalformed;
    if (parsed.status != ParseStatus::kComplete) break;
    parsed_bytes_ += parsed.bytes;
    if (words_.size() > first) requests_.emplace_back().args = Args(words_).subspan(first);
  }
  // The words may have moved as they grew.
  Args rest = words_;
  for (Invocation& request : requests_) {
    request.args = rest.first(request.args.size());
    rest = rest.subspan(request.args.size());
  }
  parsed_all_ = requests_.size() < kMaxParsedRequests;
  if (requests_.empty()) input_.DropFront(std::exchange(parsed_bytes_, 0));
}

bool Pipeline::Dispatch(Invocation& invocation, Session& session) {
  const Args args = invocation.args;
  invocation.command = ResolveCommand(args, error_);
  if (session.from_proxy()) invocation.origin = session.origin;
  const bool may_do_all = session.port().tokens == nullptr && session.may_be_peer;
  const bool allowed = may_do_all || Authorize(invocation.command, session, error_);
  if (invocation.command == nullptr && LooksLikeHttp(args)) {
    session.ending = true;
  } else if (allowed && (invocation.command == nullptr || session.only_listens()) &&
             IsWord(args[0], "exec") &&
             (invocation.command == nullptr || !Check(invocation, session))) {
    session.transaction.reset();
    session.watch.reset();
    Refuse("EXECABORT Transaction discarded because of: " + error_.substr(sizeof "ERR"), session);
  } else if (!allowed || invocation.command == nullptr || !Check(invocation, session)) {
    Refuse(error_, session);
  } else if (const Scope scope = invocation.command->scope; scope == Scope::kControl) {
    return Control(invocation, session);
  } else if (session.transaction != nullptr) {
    Queue(invocation, session);
  } else if (scope == Scope::kCluster) {
    if (executing_) return false;
    last_ = LastRequest{.reply = replies_.Add(session.protocol()), .of_cluster = &invocation};
  } else if (invocation.command->publishes() && stores_ && !session.from_proxy()) {
    return false;  // A subscriber may read those writes as soon as it has the message.
  } else if (scope == Scope::kKeys && !invocation.spans_slots && !MayBlock(invocation, session) &&
             (IsOrdinary(invocation) ||
              MayJoinBatch(AtomicRequest::Of(invocation).footprint, session))) {
    NoteEffect(invocation);
    invocation.has_turn = TakeTurn(session);
    batch_->Add(invocation, session, AddToBatch(session));
  } else if (invocation.command->uses_data()) {
    if (executing_) return false;
    const bool is_wait = HasAny(invocation.command->access, Access::kAwaitBackups);
    NoteEffect(invocation);
    invocation.has_turn = TakeTurn(session);
    session.SetBlocked(is_wait);
    last_ = LastRequest{.reply = AddToBatch(session),
                        .is_wait = is_wait,
                        .may_block = MayBlock(invocation, session)};
    if (scope == Scope::kSweep && !is_wait) last_->began = session.port().clock().Now();
    batch_->Add(invocation, session, last_->reply);
  } else {
    // Masters send many commands of their own, whose time nobody asks for.
    const Clock* const clock = session.from_proxy() ? nullptr : &session.port().clock();
    const Instant began = clock != nullptr ? clock->Now() : Instant();
    Reply(session, [&](ReplyWriter& out) { AnswerHere(invocation, session, out); });
    if (clock != nullptr) last_trace().ran_for = clock->Now() - began;
  }
  return true;
}

// Finds the keys' slot. If the request cannot run, says why in `error_`.
bool Pipeline::Check(Invocation& invocation, Session& session) {
  const Command& command = *invocation.command;
  if (session.only_listens() && !IsForSubscribers(command)) {
    error_ = "ERR Can't execute '" + std::string(command.name) +
             "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this "
             "context";
    return false;
  }
  const Transaction* const transaction = session.transaction.get();
  invocation.database = transaction != nullptr && transaction->selected() ? *transaction->selected()
                                                                          : session.database();
  invocation.FindKeys();
  if (!invocation.CheckKeys(error_)) return false;
  if (command.is_scripted()) {
    // A request that had to wait for this batch is checked twice, and has its script already.
    return invocation.script != nullptr || FindScript(invocation, session, backend_.map(), error_);
  }
  if (invocation.spans_slots && !session.sees_whole_cluster()) {
    error_ = invocation.uses_other_keys
                 ? "ERR BY and GET with a pattern are denied in Cluster mode: use a master's port"
                 : kCrossSlot;
    return false;
  }
  return true;
}

bool Pipeline::MayJoinBatch(const Footprint& footprint, const Session& session) {
  return footprint.is_one_slot() && batch_->TakesWithOthers(footprint, session);
}

bool Pipeline::Control(const Invocation& invocation, Session& session) {
  if (invocation.command->name == "exec") return Exec(session);
  if (invocation.command->name == "watch") return StartWatch(invocation, session);
  Reply(session, [&](ReplyWriter& out) { RunSessionCommand(invocation, session, out); });
  return true;
}

void Pipeline::NoteEffect(const Invocation& invocation) {
  writes_ |= invocation.command->writes();
  stores_ |= invocation.command->writes() && !invocation.command->publishes();
  accumulates_ |= invocation.accumulates();
}

void Pipeline::Queue(const Invocation& invocation, Session& session) {
  const Command& command = *invocation.command;
  const Scope scope = command.scope;
  if (command.role == security::Role::kPeer || scope == Scope::kCluster ||
      (scope == Scope::kSweep && !(command.covers_database() && session.sees_whole_cluster()))) {
    return Refuse("ERR Command not allowed inside a transaction", session);
  }
  Reply(session, [&](ReplyWriter& out) {
    if (scope != Scope::kKeys || batch_->Admit(invocation, session, out)) {
      const size_t max_bytes = session.port().max_queued_bytes();
      if (session.transaction->Queue(invocation, max_bytes)) return out.Encoded("+QUEUED\r\n");
      out.Error("ERR the transaction passes the limit of " + std::to_string(kMaxArguments) +
                " words or " + std::to_string(max_bytes) + " bytes: split it");
    }
    session.transaction->MarkFailed();
  });
  last_trace().way = ReplyTrace::Way::kQueued;
}

bool Pipeline::StartWatch(const Invocation& invocation, Session& session) {
  if (executing_) return false;
  const Watch* const watch = session.watch.get();
  Footprint footprint = watch == nullptr ? Footprint() : watch->footprint;
  footprint.Add(invocation);
  if (session.transaction != nullptr) {
    Reply(session, [](ReplyWriter& out) { out.Error("ERR WATCH inside MULTI is not allowed"); });
  } else if (footprint.spans_slots && session.port().is_cluster_node()) {
    Refuse(kCrossSlot, session);
  } else if (WatchedBytes(invocation) + (watch == nullptr ? 0 : watch->bytes) > kMaxWatchedBytes) {
    Refuse("ERR the watched keys pass the limit of " + std::to_string(kMaxWatchedBytes) + " bytes",
           session);
  } else {
    if (watch == nullptr) session.watch = std::make_unique<Watch>(session.port().NewWatchId());
    last_ = LastRequest{.reply = AddToBatch(session), .watch = &invocation};
    batch_->Add(invocation, session, last_->reply);
  }
  return true;
}

bool Pipeline::Exec(Session& session) {
  if (session.transaction == nullptr) {
    Refuse("ERR EXEC without MULTI", session);
    return true;
  }
  Footprint footprint = session.transaction->footprint();
  if (session.watch != nullptr) footprint.Add(session.watch->footprint);
  const bool may_join = MayJoinBatch(footprint, session);
  if (executing_ && (!may_join || (footprint.channel_slot && !session.from_proxy()))) return false;
  std::unique_ptr<Transaction> transaction = std::move(session.transaction);
  transaction->watch = std::move(session.watch);
  if (transaction->has_failed()) {
    Refuse("EXECABORT Transaction discarded because of previous errors.", session);
    return true;
  }
  if (!footprint.has_keys_in_one_slot() && !session.sees_whole_cluster()) {
    Refuse(kCrossSlot, session);
    return true;
  }
  transaction->Seal();
  const std::span<const Invocation> keyed = transaction->keyed();
  if (transaction->watch == nullptr && keyed.empty()) {
    Reply(session, [](ReplyWriter& out) { out.Array(0); });
  } else {
    for (const Invocation& each : keyed) NoteEffect(each);
    batch_->AddAtomic({keyed, /*is_transaction=*/true, transaction->watch.get(), footprint},
                      session, AddToBatch(session));
  }
  const ReplyId reply = replies_.size() - 1;
  if (!may_join || keyed.size() < transaction->size() || !executing_) {
    last_ = LastRequest{.reply = reply, .transaction = transaction.get()};
  }
  transactions_[reply] = std::move(transaction);
  return true;
}

void Pipeline::ConcludeLast(Session& session) {
  const LastRequest last = *std::exchange(last_, std::nullopt);
  const std::string_view reply = replies_.Get(last.reply);
  blocked_.reset();
  session.SetBlocked(false);
  if (last.began) replies_.trace(last.reply).ran_for = session.port().clock().Now() - *last.began;
  if (last.watch != nullptr && !IsError(reply)) {
    for (const auto key : last.watch->args.subspan(1))
      session.watch->keys.emplace(Key(key, last.watch->database));
    session.watch->footprint.Add(*last.watch);
    // A server that gets the keys from a master must find the same home.
    session.watch->footprint.slot = SlotOf(session.watch->keys.begin()->name);
    session.watch->bytes += WatchedBytes(*last.watch);
  }
  if (last.watch != nullptr && session.watch->keys.empty()) session.watch.reset();
  if (last.is_wait && !IsError(reply) &&
      session.OnWaitEnded(/*confirmed=*/reply != ":0\r\n", backend_.map())) {
    return replies_.Write(last.reply, [](ReplyWriter& out) { out.Integer(0); });
  }
  if (last.transaction != nullptr && last.transaction->keyed().size() < last.transaction->size() &&
      ReplyReader(reply).Next().type == ReplyToken::Type::kArray) {
    AnswerWithoutKeys(*last.transaction, last.reply, session);
  }
}

// The transaction has run, so its commands without keys run too, and take their places in its
// reply.
void Pipeline::AnswerWithoutKeys(const Transaction& transaction, ReplyId reply, Session& session) {
  const std::string keyed_replies(replies_.Get(reply));
  ReplyReader reader(keyed_replies);
  reader.Next();
  replies_.Write(reply, [&](ReplyWriter& out) {
    out.Array(transaction.size());
    // Once a reply has lacked room, the other commands without keys do not run.
    std::string refusal;
    for (const Invocation& invocation : transaction.commands()) {
      if (invocation.command->uses_data()) {
        out.Encoded(reader.NextWhole());
      } else if (!refusal.empty()) {
        out.Encoded(refusal);
      } else if (const size_t start = out.size(); !AnswerHere(invocation, session, out)) {
        refusal = replies_.buffer().view().substr(replies_.bytes() - (out.size() - start));
      }
    }
  });
}

// The size of such a reply is known only once it is written. A command with a large one changes
// nothing, so it can be refused afterwards.
bool Pipeline::AnswerHere(const Invocation& invocation, Session& session, ReplyWriter& out) {
  const size_t start = out.size();
  if (invocation.command->scope == Scope::kTopology) {
    batch_->Describe(invocation, session, out);
  } else {
    RunSessionCommand(invocation, session, out);
  }
  const bool is_large =
      out.size() - start > kKiB && replies_.bytes() > 2 * session.port().memory().allowance_bytes();
  if (!is_large || (out.size() <= out.limit() && listener_->Reserve(replies_.bytes()))) return true;
  // If the reply cannot fit beside its own request, trying again would not help.
  const bool is_too_large = out.size() + request_bytes() > out.limit();
  out.Truncate(start);
  is_too_large ? out.TooLarge() : out.Error(kNoRoomForReply);
  return false;
}

void Pipeline::Refuse(std::string_view error, Session& session) {
  if (session.transaction != nullptr) session.transaction->MarkFailed();
  replies_.WriteError(replies_.Add(session.protocol()), error);
  last_trace().way = ReplyTrace::Way::kRefused;
}

ReplyId Pipeline::AddToBatch(const Session& session) {
  executing_ = true;
  return replies_.Add(session.protocol());
}

}  // namespace thermos::redis
