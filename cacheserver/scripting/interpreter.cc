#include "cacheserver/scripting/interpreter.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "cacheserver/scripting/budget.h"
#include "cacheserver/scripting/compiler.h"
#include "cacheserver/scripting/conversion.h"
#include "cacheserver/scripting/libraries.h"
#include "cacheserver/scripting/run_state.h"
#include "common/base/limits.h"

namespace thermos::scripting {
namespace {

// When the compiled scripts pass this, the state is closed, and each is compiled again when needed.
constexpr size_t kMaxCachedBytes = 8 * kMiB;
// After a run that leaves this much garbage, or a block this large, the heap is collected.
constexpr size_t kMaxGarbageBytes = 2 * kMiB;
constexpr size_t kMaxIdleBlockBytes = 256 * kKiB;
// After a run that leaves this much, the state is closed instead. That is quicker, and frees Lua's
// own buffers, which a collection only halves.
constexpr size_t kMaxKeptGrowthBytes = 8 * kMiB;

std::string_view WithoutShebang(std::string_view body) {
  return body.starts_with("#!") ? body.substr(std::min(body.find('\n'), body.size())) : body;
}

void PushWords(lua_State* lua, resp::Args words) {
  Budget& budget = Budget::Of(lua);
  lua_createtable(lua, static_cast<int>(words.size()), 0);
  int index = 0;
  for (const std::string_view word : words) {
    budget.Step();
    PushText(lua, word);
    lua_rawseti(lua, -2, ++index);
  }
}

}  // namespace

// One Lua state.
class Interpreter::Engine {
 public:
  struct Request {
    std::string_view sha;
    std::string_view body;
    resp::Args keys;
    resp::Args args;
    Host* host = nullptr;
    resp::ReplyWriter* out = nullptr;  // If null, the script is only compiled.
    std::optional<std::string> error;  // Set if it does not compile, or fails.
  };

  Engine() : lua_(budget_.NewState()) {
    CHECK(lua_ != nullptr);
    OpenSandbox(lua_, run_);
    lua_newtable(lua_);
    lua_pushlightuserdata(lua_, this);
    lua_pushcclosure(lua_, [](lua_State* lua) { return ContextOf<Engine>(lua).NoteError(); }, 1);
    lua_pushliteral(lua_, "KEYS");
    lua_pushliteral(lua_, "ARGV");
    lua_pushlightuserdata(lua_, this);
    lua_insert(lua_, 1);
    lua_pushcclosure(lua_, [](lua_State* lua) { return ContextOf<Engine>(lua).Serve(); }, 6);
    settled_bytes_ = budget_.used_bytes();
  }
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine() { lua_close(lua_); }

  size_t used_bytes() const { return budget_.used_bytes(); }

  Budget::Stop Execute(Request& request, size_t max_bytes) {
    request_ = &request;
    run_ = {.host = request.host};
    error_place_.clear();
    budget_.Begin(lua_, request.host, max_bytes, request.body.size());
    lua_pushvalue(lua_, 1);
    const int status = lua_pcall(lua_, 0, 0, 0);
    budget_.End();
    request_ = nullptr;
    lua_settop(lua_, 1);
    if (run_.named_objects > 0) ForgetObjectNames(lua_);
    // Lua reports a block that is too large to ask for without calling the allocator.
    if (status != 0 && budget_.stop() == Budget::Stop::kNone) return Budget::Stop::kOutOfMemory;
    return budget_.stop();
  }

  // Gives memory back after a run. Returns false if the engine should be destroyed instead.
  bool Tidy() {
    // A failed allocation can leave Lua 5.1's structures half changed.
    if (budget_.stop() == Budget::Stop::kOutOfMemory || cached_bytes_ > kMaxCachedBytes ||
        used_bytes() > settled_bytes_ + kMaxKeptGrowthBytes) {
      return false;
    }
    if (used_bytes() > settled_bytes_ + kMaxGarbageBytes ||
        budget_.largest_block_bytes() > kMaxIdleBlockBytes) {
      ForgetArguments();
      budget_.CollectWhileIdle(lua_);
      settled_bytes_ = used_bytes();
    }
    return true;
  }

 private:
  // The upvalues of Serve, which is the one value on the stack between runs. The first is `this`.
  enum Upvalue : uint8_t { kGlobals = 2, kScripts, kErrorHandler, kKeysName, kArgsName };

  // Runs in protected mode, and raises an error only for a stop.
  int Serve() {
    lua_pushvalue(lua_, lua_upvalueindex(kErrorHandler));
    if (!PushScript() || request_->out == nullptr) return 0;
    SetWords(kKeysName, request_->keys);
    SetWords(kArgsName, request_->args);
    const int status = lua_pcall(lua_, 0, 1, 1);
    budget_.RaiseIfStopped();
    if (status == 0) {
      WriteReply(lua_, run_.uses_resp3, *request_->out);
    } else {
      request_->error = ErrorText();
    }
    return 0;
  }

  bool PushScript() {
    if (PushRawField(lua_, lua_upvalueindex(kScripts), request_->sha) == LUA_TFUNCTION) return true;
    lua_pop(lua_, 1);
    const size_t bytes_before = used_bytes();
    if (!Compile(lua_, WithoutShebang(request_->body), "@user_script")) {
      request_->error = "ERR Error compiling script (new function): ";
      request_->error->append(LineText(ToText(lua_, -1)));
      return false;
    }
    cached_bytes_ += used_bytes() - std::min(used_bytes(), bytes_before);
    PushText(lua_, request_->sha);
    lua_pushvalue(lua_, -2);
    lua_rawset(lua_, lua_upvalueindex(kScripts));
    return true;
  }

  void SetWords(Upvalue name, resp::Args words) {
    lua_pushvalue(lua_, lua_upvalueindex(name));
    PushWords(lua_, words);
    lua_rawset(lua_, lua_upvalueindex(kGlobals));
  }

  void ForgetArguments() {
    lua_getupvalue(lua_, 1, kGlobals);
    for (const Upvalue name : {kKeysName, kArgsName}) {
      lua_getupvalue(lua_, 1, name);
      lua_pushnil(lua_);
      lua_rawset(lua_, -3);
    }
    lua_pop(lua_, 1);
  }

  // The error handler. It notes the script's line while the stack still shows it.
  int NoteError() {
    lua_Debug frame;
    for (int level = 1; lua_getstack(lua_, level, &frame) != 0; ++level) {
      lua_getinfo(lua_, "Sl", &frame);
      if (std::string_view(frame.what) == "C") continue;
      error_place_ = LineText(frame.source);
      error_place_ += ":" + std::to_string(frame.currentline);
      break;
    }
    return 1;
  }

  // For the error value on top of the stack.
  std::string ErrorText() {
    const int error = lua_gettop(lua_);
    std::string text = "ERR ";
    if (lua_istable(lua_, error)) {
      PushRawField(lua_, error, "err");
      text = lua_isstring(lua_, -1) != 0 ? LineText(ToText(lua_, -1)) : "ERR unknown error";
    } else if (lua_isstring(lua_, error) != 0) {
      text += LineText(ToText(lua_, error));
    } else if (lua_isboolean(lua_, error)) {
      text += lua_toboolean(lua_, error) != 0 ? "true" : "false";
    } else {
      text += luaL_typename(lua_, error);
    }
    if (error_place_.empty()) return text;
    return text + " script: " + std::string(request_->sha) + ", on " + error_place_ + ".";
  }

  Budget budget_;
  RunState run_;
  lua_State* lua_;
  Request* request_ = nullptr;
  std::string error_place_;
  size_t cached_bytes_ = 0;
  size_t settled_bytes_ = 0;  // The heap's size after the last collection between runs.
};

Interpreter::Interpreter(size_t max_bytes) : max_bytes_(max_bytes) {}

Interpreter::~Interpreter() = default;

std::optional<std::string> Interpreter::Check(std::string_view sha, std::string_view body,
                                              Host* host) {
  Engine::Request request{.sha = sha, .body = body, .host = host};
  const Budget::Stop stop = engine().Execute(request, max_bytes_);
  if (!engine_->Tidy()) engine_.reset();
  if (stop == Budget::Stop::kNone) return std::move(request.error);
  return std::string("ERR Error compiling script (new function): ") +
         (stop == Budget::Stop::kByHost ? "it takes too long" : "not enough memory");
}

Interpreter::Outcome Interpreter::Run(std::string_view sha, std::string_view body, resp::Args keys,
                                      resp::Args args, Host& host, resp::ReplyWriter& out) {
  const size_t size_before = out.size();
  Engine::Request request{sha, body, keys, args, &host, &out};
  const Budget::Stop stop = engine().Execute(request, max_bytes_);
  if (!engine_->Tidy()) engine_.reset();
  if (stop == Budget::Stop::kNone) {
    if (request.error) out.Error(*request.error);
    return Outcome::kReplied;
  }
  if (out.size() != size_before) out.Truncate(size_before);
  return stop == Budget::Stop::kByHost ? Outcome::kStopped : Outcome::kOutOfMemory;
}

size_t Interpreter::used_bytes() const { return engine_ ? engine_->used_bytes() : 0; }

Interpreter::Engine& Interpreter::engine() {
  if (!engine_) engine_ = std::make_unique<Engine>();
  return *engine_;
}

}  // namespace thermos::scripting
