// greeter MASTER: stores a greeting, reads it back, and counts the servers.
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
  OrExit(client->Put("greeting", "hello"));
  std::cout << OrExit(client->Get("greeting")).value() << " from "
            << OrExit(admin->GetStatus()).servers_size() << " servers\n";
}
