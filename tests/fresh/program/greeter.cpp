// greeter MASTER: stores a greeting in a transaction, reads it back, and counts the servers.
#include <netdb.h>  // First, as in a program with sockets: its macros must hide no public name.
#include <thermos/admin_client.h>
#include <thermos/client.h>

#include <cstdlib>
#include <iostream>

template <typename T>
T OrExit(absl::StatusOr<T> result) {
  if (result.ok()) return *std::move(result);
  std::cerr << result.status() << "\n";
  std::exit(1);
}

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const auto client = OrExit(thermos::Client::Connect({.masters = {argv[1]}}));
  const auto admin = OrExit(thermos::AdminClient::Create({argv[1]}));
  OrExit(client->Put("draft", "hell"));
  OrExit(client->Execute({{"APPEND", "draft", "o"}, {"RENAME", "draft", "greeting"}}));
  if (OrExit(client->DeleteIfEqual("greeting", "goodbye")).found()) return 1;
  if (OrExit(client->IncrementWithTtl("visits", 1, std::chrono::hours(1))).value() < 1) return 1;
  OrExit(client->Put("visits", "0", {.keep_ttl = true}));
  if (OrExit(client->Execute({{"TTL", "visits"}})).replies(0).integer() < 1) return 1;
  std::cout << OrExit(client->Get("greeting")).value() << " from "
            << OrExit(admin->GetStatus()).servers_size() << " servers\n";
}
