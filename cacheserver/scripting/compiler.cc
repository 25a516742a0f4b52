#include "cacheserver/scripting/compiler.h"

#include <utility>

#include "cacheserver/scripting/budget.h"

namespace thermos::scripting {
namespace {

// Small, since a long chain of conditions takes quadratic time to compile.
constexpr size_t kSourcePieceBytes = 256;

struct SourceReader {
  std::string_view rest;
  bool has_started = false;
};

const char* ReadSource(lua_State* lua, void* context, size_t* size) {
  SourceReader& reader = *static_cast<SourceReader*>(context);
  // Lua tells bytecode by its first byte, so after a space everything is source.
  if (!std::exchange(reader.has_started, true)) {
    *size = 1;
    return " ";
  }
  const std::string_view piece = reader.rest.substr(0, kSourcePieceBytes);
  if (piece.empty() || !Budget::Of(lua).MayGoOn(piece.size())) return nullptr;
  reader.rest.remove_prefix(piece.size());
  *size = piece.size();
  return piece.data();
}

}  // namespace

bool Compile(lua_State* lua, std::string_view source, const char* chunk_name) {
  SourceReader reader{source};
  // Lua 5.1's parser holds strings that the collector does not see.
  lua_gc(lua, LUA_GCSTOP, 0);
  const int status = lua_load(lua, ReadSource, &reader, chunk_name);
  lua_gc(lua, LUA_GCRESTART, 0);
  Budget::Of(lua).RaiseIfStopped();
  return status == 0;
}

}  // namespace thermos::scripting
