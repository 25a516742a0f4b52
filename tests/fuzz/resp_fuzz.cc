// Any bytes as a client's requests, and as a server's replies.
#include <glog/logging.h>

#include <string>
#include <vector>

#include "common/resp/reply_reader.h"
#include "tests/unit/cacheserver/commands/fake_node.h"

namespace thermos::redis {
namespace {

// The requests, written anew as arrays, and then the error if there is one.
std::string Reparse(std::string_view bytes, size_t piece) {
  RequestParser parser;
  ByteBuffer requests;
  std::vector<char> input;
  for (size_t fed = 0; fed < bytes.size(); fed += piece) {
    const std::string_view more = bytes.substr(fed, piece);
    input.insert(input.end(), more.begin(), more.end());
    input.shrink_to_fit();  // So that the sanitizer sees a read past the end.
    while (true) {
      std::vector<std::string_view> words;
      const Parsed parsed = parser.Parse(input, words);
      if (parsed.status == ParseStatus::kIncomplete) break;
      if (parsed.status == ParseStatus::kMalformed) {
        return std::string(requests.view()) + parser.error();
      }
      ReplyWriter(requests, Protocol::kResp2).Bulks(words);
      input.erase(input.begin(), input.begin() + parsed.bytes);
    }
  }
  return std::string(requests.view());
}

// How many bytes are whole replies.
size_t ReadReplies(std::string_view bytes) {
  size_t size = 0;
  while (const size_t more = ReplyFramer().Frame(bytes.substr(size)).bytes) {
    ReplyReader reader(bytes.substr(size, more));
    size_t tokens_size = 0;
    while (!reader.done()) tokens_size += reader.Next().encoded.size();
    CHECK_EQ(tokens_size, more);
    size += more;
  }
  return size;
}

std::string Serve(std::string_view requests) {
  FakeNode node;
  node.kept_value_bytes = kKiB;
  const std::unique_ptr<Backend> backend = node.NewBackend();
  Port port({.kind = PortKind::kClusterNode}, node.clock, node.memory);
  TestClient client(*backend, port);
  client.Feed(requests);
  return client.Drain();
}

void Fuzz(std::string_view bytes) {
  const std::string requests = Reparse(bytes, bytes.size());
  CHECK(Reparse(bytes, 1 + bytes.size() % 13) == requests);
  ReadReplies(bytes);
  // Whatever a key holds, it cannot break the framing.
  const std::string replies = Serve(bytes);
  CHECK_EQ(ReadReplies(replies), replies.size());
}

}  // namespace
}  // namespace thermos::redis

extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  thermos::redis::Fuzz({data, size});
  return 0;
}
