#include "common/redis/pipeline.h"

#include <algorithm>
#include <utility>

#include "common/map/slot.h"
#include "common/redis/access.h"
#include "common/redis/arguments.h"
#include "common/redis/errors.h"
#include "common/redis/session_commands.h"
#include "common/resp/limits.h"
#include "common/resp/reply_reader.h"

namespace thermos::redis {
namespace {

// Bounds how long one client keeps a thread from the others.
constexpr size_t kMaxParsedRequests = 2048;

// For its entries here, in the list of replies and in the executor.
constexpr size_t kBytesPerRequest = 128;

// A web page can make a browser post to this port, with commands in the body.
bool LooksLikeHttp(Args args) { return IsWord(args[0], "post") || IsWord(args[0], "host:"); }

bool AllInSlot(std::span<const Invocation> commands, Slot slot) {
  return std::ranges::all_of(commands, [slot](const Invocation& invocation) {
    return invocation.slot == slot && !invocation.spans_slots;
  });
}

}  // namespace

bool Pipeline::Prepare(Session& session) {
  DropReplies();
  if (executing_) return true;
  if (session.ending) return false;
  if (next_ == requests_.size()) ParseInput();
  while (next_ < requests_.size() && !closer_ && !session.ending &&
         replies_.bytes() < kRoundReplyBytes && !executor_->full()) {
    const Request& request = requests_[next_];
    if (!Dispatch(Args(words_).subspan(request.first, request.count), session)) break;
    ++next_;
  }
  if (std::exchange(writes_, false)) session.OnBatchOfWrites();
  const bool goes_on = next_ < requests_.size() || parsed_bytes_ < input_.size();
  session.has_accumulated =
      (std::exchange(accumulates_, false) || session.has_accumulated) && goes_on;
  if (malformed_ && next_ == requests_.size() && !session.ending) {
    Reply(session, [this](ReplyWriter& out) { out.Error(parser_.error()); });
    session.ending = true;
  }
  return replies_.size() > 0;
}

void Pipeline::StartRound(RoundListener& listener) {
  executing_ ? executor_->StartRound(listener) : listener.OnRoundEnd();
}

void Pipeline::PassBuffersTo(Pipeline& idle) {
  const bool has_more = next_ < requests_.size() || parsed_bytes_ < input_.size();
  if (has_more || !executor_->PassBuffersTo(*idle.executor_)) return;
  ForgetParsed();
  input_.Swap(idle.input_);
  words_.swap(idle.words_);
  requests_.swap(idle.requests_);
}

std::string_view Pipeline::FinishRound(Session& session) {
  if (executing_) {
    if (const std::optional<ReplyId> open = executor_->FinishRound()) {
      return replies_.TakeUpTo(*open);
    }
    executing_ = false;
    transactions_.clear();
  }
  if (closer_) ConcludeCloser(session);
  return replies_.TakeUpTo(replies_.size());
}

size_t Pipeline::held_bytes() const {
  return input_.capacity() + replies_.held_bytes() +
         words_.capacity() * sizeof(decltype(words_)::value_type) +
         requests_.capacity() * kBytesPerRequest;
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
    if (words_.size() > first) requests_.push_back({first, words_.size() - first});
  }
  parsed_all_ = requests_.size() < kMaxParsedRequests;
  if (requests_.empty()) input_.DropFront(std::exchange(parsed_bytes_, 0));
}

bool Pipeline::Dispatch(Args args, Session& session) {
  Invocation invocation{.command = ResolveCommand(args, error_), .args = args};
  const bool may_do_all = session.port().tokens == nullptr && session.may_be_peer;
  const bool allowed = may_do_all || Authorize(invocation.command, session, error_);
  if (invocation.command == nullptr && LooksLikeHttp(args)) {
    session.ending = true;
  } else if (allowed && invocation.command == nullptr && IsWord(args[0], "exec")) {
    session.transaction.reset();
    session.watch.reset();
    Refuse("EXECABORT Transaction discarded because of: " + error_.substr(sizeof "ERR"), session);
  } else if (!allowed || invocation.command == nullptr || !Check(invocation, session)) {
    Refuse(error_, session);
  } else if (const Scope scope = invocation.command->scope; scope == Scope::kControl) {
    return Control(invocation, session);
  } else if (session.transaction != nullptr) {
    Queue(invocation, session);
  } else if (scope == Scope::kKeys) {
    NoteEffect(*invocation.command);
    executor_->Add(invocation, session, AddToBatch(session));
  } else if (scope == Scope::kSweep) {
    if (executing_) return false;
    const bool is_wait = invocation.command->id == CommandId::kWait;
    NoteEffect(*invocation.command);
    session.SetBlocked(is_wait);
    closer_ = Closer{.reply = AddToBatch(session), .is_wait = is_wait};
    executor_->Add(invocation, session, closer_->reply);
  } else {
    if (executing_ && invocation.command->id == CommandId::kClusterProxy) return false;
    Reply(session, [&](ReplyWriter& out) { AnswerHere(invocation, session, out); });
  }
  return true;
}

// Finds the keys' slot. If the request cannot run, says why in `error_`.
bool Pipeline::Check(Invocation& invocation, const Session& session) {
  const size_t key_count = invocation.key_count();
  for (size_t i = 0; i < key_count; ++i) {
    const std::string_view key = invocation.key(i);
    if (key.size() > kMaxKeyBytes) {
      error_ = "ERR a key is longer than the limit of " + std::to_string(kMaxKeyBytes) + " bytes";
      return false;
    }
    const Slot slot = SlotOf(key);
    if (i == 0) invocation.slot = slot;
    invocation.spans_slots |= slot != invocation.slot;
  }
  if (invocation.spans_slots &&
      (session.port().is_cluster_node() || invocation.command->merge == Merge::kNone)) {
    error_ = kCrossSlot;
    return false;
  }
  return true;
}

bool Pipeline::Control(const Invocation& invocation, Session& session) {
  const CommandId id = invocation.command->id;
  if (id == CommandId::kExec) return Exec(session);
  if (id == CommandId::kWatch) return StartWatch(invocation, session);
  Reply(session, [&](ReplyWriter& out) { RunLocalCommand(invocation, session, out); });
  return true;
}

void Pipeline::NoteEffect(const Command& command) {
  writes_ |= command.writes();
  accumulates_ |= command.accumulates();
}

void Pipeline::Queue(const Invocation& invocation, Session& session) {
  const Scope scope = invocation.command->scope;
  if (scope == Scope::kSweep)
    return Refuse("ERR Command not allowed inside a transaction", session);
  Reply(session, [&](ReplyWriter& out) {
    if (scope != Scope::kKeys || executor_->Admit(invocation, session, out)) {
      if (session.transaction->Queue(invocation)) return out.Encoded("+QUEUED\r\n");
      out.Error("ERR the transaction passes the limit of " + std::to_string(kMaxArguments) +
                " words or " + std::to_string(kMaxRequestBytes) + " bytes: split it");
    }
    session.transaction->Doom();
  });
}

bool Pipeline::StartWatch(const Invocation& invocation, Session& session) {
  if (executing_) return false;
  const Watch* const watch = session.watch.get();
  size_t bytes = 0;
  for (const auto key : invocation.args.subspan(1)) bytes += key.size() + kWatchOverheadBytes;
  if (session.transaction != nullptr) {
    Reply(session, [](ReplyWriter& out) { out.Error("ERR WATCH inside MULTI is not allowed"); });
  } else if (watch != nullptr && watch->slot != invocation.slot) {
    Refuse(kCrossSlot, session);
  } else if (bytes + (watch == nullptr ? 0 : watch->bytes) > kMaxWatchedBytes) {
    Refuse("ERR the watched keys pass the limit of " + std::to_string(kMaxWatchedBytes) + " bytes",
           session);
  } else {
    if (watch == nullptr) {
      session.watch = executor_->NewWatch();
      session.watch->slot = invocation.slot;
    }
    closer_ = Closer{.reply = AddToBatch(session), .watched_bytes = bytes};
    executor_->Add(invocation, session, closer_->reply);
  }
  return true;
}

bool Pipeline::Exec(Session& session) {
  if (session.transaction == nullptr) {
    Refuse("ERR EXEC without MULTI", session);
    return true;
  }
  if (session.watch != nullptr && executing_) return false;
  std::unique_ptr<Transaction> transaction = std::move(session.transaction);
  std::unique_ptr<Watch> watch = std::move(session.watch);
  if (transaction->doomed()) {
    Refuse("EXECABORT Transaction discarded because of previous errors.", session);
    return true;
  }
  transaction->Seal();
  const std::span<const Invocation> keyed = transaction->keyed();
  const bool needs_one_slot = watch != nullptr || session.port().is_cluster_node();
  if (needs_one_slot && !keyed.empty() && !AllInSlot(keyed, watch ? watch->slot : keyed[0].slot)) {
    Refuse(kCrossSlot, session);
    return true;
  }
  if (watch == nullptr && keyed.empty()) {
    Reply(session, [](ReplyWriter& out) { out.Array(0); });
  } else {
    for (const Invocation& each : keyed) NoteEffect(*each.command);
    executor_->AddTransaction(keyed, watch.get(), session, AddToBatch(session));
  }
  if (watch == nullptr && keyed.size() == transaction->size() && executing_) {
    transactions_.push_back(std::move(transaction));
  } else {
    closer_ = Closer{replies_.size() - 1, 0, std::move(transaction), std::move(watch)};
  }
  return true;
}

void Pipeline::ConcludeCloser(Session& session) {
  const Closer closer = *std::exchange(closer_, std::nullopt);
  const std::string_view reply = replies_.Get(closer.reply);
  session.SetBlocked(false);
  if (closer.watched_bytes > 0) {
    if (!IsError(reply)) session.watch->bytes += closer.watched_bytes;
    if (session.watch->bytes == 0) session.watch.reset();
  }
  if (closer.is_wait && !IsError(reply) && session.OnWaitEnded(/*confirmed=*/reply != ":0\r\n")) {
    return replies_.Write(closer.reply, [](ReplyWriter& out) { out.Integer(0); });
  }
  if (closer.transaction == nullptr ||
      closer.transaction->keyed().size() == closer.transaction->size() ||
      ReplyReader(reply).Next().type != ReplyToken::Type::kArray) {
    return;
  }
  // The transaction ran, so its commands without keys run too, and take their places in its reply.
  const std::string keyed_replies(reply);
  ReplyReader reader(keyed_replies);
  reader.Next();
  replies_.Write(closer.reply, [&](ReplyWriter& out) {
    out.Array(closer.transaction->size());
    for (const Invocation& invocation : closer.transaction->commands()) {
      if (invocation.command->scope == Scope::kKeys) {
        out.Encoded(reader.NextWhole());
      } else if (out.size() > kMaxReplyBytes) {
        out.Error(kReplyTooLarge);
      } else {
        AnswerHere(invocation, session, out);
      }
    }
  });
}

void Pipeline::AnswerHere(const Invocation& invocation, Session& session, ReplyWriter& out) {
  if (invocation.command->scope == Scope::kTopology) {
    executor_->Describe(invocation, session, out);
  } else {
    RunLocalCommand(invocation, session, out);
  }
}

void Pipeline::Refuse(std::string_view error, Session& session) {
  if (session.transaction != nullptr) session.transaction->Doom();
  replies_.WriteError(replies_.Add(session.protocol()), error);
}

ReplyId Pipeline::AddToBatch(const Session& session) {
  executing_ = true;
  return replies_.Add(session.protocol());
}

}  // namespace thermos::redis
