#include "common/rpc/headers.h"

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "common/base/decimal.h"

namespace thermos::rpc {
namespace {

// Callers take 8 KiB of trailers by default, and each byte may become three.
constexpr size_t kMaxStatusBytes = 2 * kKiB;

// Up to eight digits and a unit.
std::optional<Duration> ParseTimeout(std::string_view text) {
  if (text.size() < 2 || text.size() > 9) return std::nullopt;
  const std::optional<int64_t> number = ParseDecimal(text.substr(0, text.size() - 1));
  const size_t unit = std::string_view("numSMH").find(text.back());
  if (!number || unit == std::string_view::npos) return std::nullopt;
  constexpr double kMicroseconds[] = {1e-3, 1, 1e3, 1e6, 6e7, 3.6e9};
  return Duration(static_cast<int64_t>(*number * kMicroseconds[unit]));
}

std::string DecodePercents(std::string_view text) {
  std::string decoded;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '%' && i + 2 < text.size() && absl::ascii_isxdigit(text[i + 1]) &&
        absl::ascii_isxdigit(text[i + 2])) {
      decoded += static_cast<char>(std::stoi(std::string(text.substr(i + 1, 2)), nullptr, 16));
      i += 2;
    } else {
      decoded += text[i];
    }
  }
  return decoded;
}

}  // namespace

void Headers::Add(std::string_view name, std::string_view value) {
  if (name == ":path") {
    path = value;
  } else if (name == "authorization") {
    authorization = value;
  } else if (name == "grpc-timeout") {
    timeout = ParseTimeout(value);
  } else if (name == "content-type") {
    is_grpc = value.starts_with("application/grpc");
  } else if (name == "grpc-status") {
    code = static_cast<absl::StatusCode>(ParseDecimal(value).value_or(2));
  } else if (name == "grpc-message") {
    message = DecodePercents(value);
  }
}

Metadata RequestHeaders(const std::string& address, const char* path, bool tls,
                        const std::string& token) {
  Metadata headers = {{":method", "POST"}, {":scheme", tls ? "https" : "http"},
                      {":path", path},     {":authority", address},
                      {"te", "trailers"},  {"content-type", "application/grpc"}};
  if (!token.empty()) headers.emplace_back("authorization", "Bearer " + token);
  return headers;
}

const Metadata& ResponseHeaders() {
  static const auto* const headers =
      new Metadata{{":status", "200"},
                   {"content-type", "application/grpc"},
                   {"grpc-accept-encoding", "identity,deflate,gzip"}};
  return *headers;
}

void AppendStatus(const absl::Status& status, Metadata& trailers) {
  trailers.emplace_back("grpc-status", std::to_string(status.raw_code()));
  if (status.message().empty()) return;
  std::string encoded;
  for (const char c : status.message().substr(0, kMaxStatusBytes)) {
    // HTTP/2 allows no space at either end of a value.
    const bool plain = absl::ascii_isgraph(c) && c != '%';
    encoded += plain ? std::string(1, c) : absl::StrFormat("%%%02X", static_cast<uint8_t>(c));
  }
  trailers.emplace_back("grpc-message", std::move(encoded));
}

}  // namespace thermos::rpc
