// Which changes to keys are published, in the letters of Redis's notify-keyspace-events.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace thermos {

class KeyspaceEvents {
 public:
  // Nothing if it has an unknown letter.
  static std::optional<KeyspaceEvents> Parse(std::string_view letters);
  std::string ToString() const;

  constexpr bool Has(char letter) const { return (bits_ & BitOf(letter)) != 0; }
  // Whether anything is published, or the events of one class are.
  bool any() const { return Has('K') || Has('E'); }
  bool Includes(char event_class) const { return any() && Has(event_class); }

  bool operator==(const KeyspaceEvents&) const = default;

 private:
  // The letter A stands for the first ten.
  static constexpr std::string_view kLetters = "g$lshzxetdnKEm";
  static constexpr uint16_t kAll = (1 << 10) - 1;

  static constexpr uint16_t BitOf(char letter) {
    const size_t index = kLetters.find(letter);
    return index == std::string_view::npos ? 0 : 1 << index;
  }

  uint16_t bits_ = 0;
};

}  // namespace thermos
