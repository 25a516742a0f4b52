#include "common/rdb/packed_list.h"

#include <algorithm>
#include <bit>
#include <charconv>

#include "common/base/decimal.h"
#include "common/base/fixed.h"

namespace thermos::rdb {
namespace {

constexpr char kPackedEnd = '\xFF';
constexpr size_t kListpackHeaderBytes = 6;
constexpr size_t kZiplistHeaderBytes = 10;

// The length that follows an element has seven bits in each byte.
size_t BackwardLengthBytes(size_t length) { return (std::bit_width(length) + 6) / 7; }

// Whether ListpackForm::kOld puts a zero before it.
bool IsPaddedInOldForm(size_t length) {
  return length > 127 && BackwardLengthBytes(length + 1) > BackwardLengthBytes(length);
}

}  // namespace

PackedList::PackedList(Input& input, Packing packing, std::string_view bytes)
    : input_(input), packing_(packing), rest_(bytes) {
  const uint64_t first = TakeUnsigned(4);
  if (packing == Packing::kIntset) {
    width_ = first;
    const uint64_t count = TakeUnsigned(4);
    if ((width_ != 2 && width_ != 4 && width_ != 8) || count * width_ != rest_.size()) Fail();
    return;
  }
  Take((packing == Packing::kListpack ? kListpackHeaderBytes : kZiplistHeaderBytes) - 4);
  if (first == bytes.size() && rest_.ends_with(kPackedEnd)) {
    rest_.remove_suffix(1);
  } else {
    Fail();
  }
}

std::string_view PackedList::Next() {
  Advance();
  if (!is_integer_) return text_;
  return {digits_.data(), std::to_chars(digits_.begin(), digits_.end(), integer_).ptr};
}

int64_t PackedList::NextInteger() {
  Advance();
  const std::optional<int64_t> integer = is_integer_ ? integer_ : ParseDecimal(text_);
  if (!integer) Fail();
  return integer.value_or(0);
}

void PackedList::Advance() {
  is_integer_ = false;
  text_ = "";
  if (done()) return Fail();
  if (packing_ == Packing::kIntset) return SetInteger(TakeSigned(width_));
  packing_ == Packing::kListpack ? ReadListpackElement() : ReadZiplistElement();
}

void PackedList::ReadListpackElement() {
  const size_t before = rest_.size();
  const uint64_t first = TakeUnsigned(1);
  if (first < 0x80) {
    SetInteger(static_cast<int64_t>(first));
  } else if (first < 0xC0) {
    text_ = Take(first & 0x3F);
  } else if (first < 0xE0) {
    const auto bits = static_cast<int64_t>((first & 0x1F) << 8 | TakeUnsigned(1));
    SetInteger(bits < 4096 ? bits : bits - 8192);
  } else if (first < 0xF0) {
    text_ = Take((first & 0x0F) << 8 | TakeUnsigned(1));
  } else if (first == 0xF0) {
    text_ = Take(TakeUnsigned(4));
  } else if (first <= 0xF4) {
    SetInteger(TakeSigned(first == 0xF4 ? 8 : first - 0xF1 + 2));
  } else {
    Fail();
  }
  const size_t length = before - rest_.size();
  Take(BackwardLengthBytes(length) +
       (IsPaddedInOldForm(length) && rest_.starts_with('\0') ? 1 : 0));
}

void PackedList::ReadZiplistElement() {
  if (TakeUnsigned(1) == 0xFE) Take(4);
  const uint64_t first = TakeUnsigned(1);
  if (first < 0x40) {
    text_ = Take(first);
  } else if (first < 0x80) {
    text_ = Take((first & 0x3F) << 8 | TakeUnsigned(1));
  } else if (first == 0x80) {
    text_ = Take(__builtin_bswap32(TakeUnsigned(4)));
  } else if (first == 0xC0 || first == 0xD0 || first == 0xE0) {
    SetInteger(TakeSigned(size_t{2} << (first - 0xC0) / 0x10));
  } else if (first == 0xF0 || first == 0xFE) {
    SetInteger(TakeSigned(first == 0xF0 ? 3 : 1));
  } else if (first > 0xF0 && first < 0xFE) {
    SetInteger(static_cast<int64_t>(first - 0xF1));
  } else {
    Fail();
  }
}

void PackedList::SetInteger(int64_t value) {
  integer_ = value;
  is_integer_ = true;
}

std::string_view PackedList::Take(uint64_t bytes) {
  if (bytes > rest_.size()) {
    Fail();
    return "";
  }
  const std::string_view taken = rest_.substr(0, bytes);
  rest_.remove_prefix(bytes);
  return taken;
}

uint64_t PackedList::TakeUnsigned(size_t bytes) {
  uint64_t number = 0;
  Take(bytes).copy(reinterpret_cast<char*>(&number), bytes);
  return number;
}

int64_t PackedList::TakeSigned(size_t bytes) {
  const size_t unused_bits = 64 - 8 * bytes;
  return static_cast<int64_t>(TakeUnsigned(bytes) << unused_bits) >> unused_bits;
}

void PackedList::Fail() {
  constexpr std::array kNames = {"listpack", "ziplist", "intset"};
  rest_ = {};
  input_.Fail(std::string("the data is damaged: the ") + kNames.at(static_cast<size_t>(packing_)) +
              " that ends here is malformed");
}

void ListpackBuilder::Add(std::string_view text) {
  const size_t start = elements_.size();
  if (text.size() < 0x40) {
    AppendFixed(elements_, static_cast<uint8_t>(0x80 | text.size()));
  } else {
    AppendFixed(elements_, uint8_t{0xF0}, static_cast<uint32_t>(text.size()));
  }
  elements_ += text;
  EndElement(start);
}

void ListpackBuilder::Add(int64_t integer) {
  const size_t start = elements_.size();
  if (integer >= 0 && integer < 0x80) {
    AppendFixed(elements_, static_cast<uint8_t>(integer));
  } else if (integer == static_cast<int16_t>(integer)) {
    AppendFixed(elements_, uint8_t{0xF1}, static_cast<int16_t>(integer));
  } else {
    AppendFixed(elements_, uint8_t{0xF4}, integer);
  }
  EndElement(start);
}

void ListpackBuilder::Add(const ListpackBuilder& others) {
  elements_ += others.elements_;
  count_ += others.count_;
  depends_on_form_ |= others.depends_on_form_;
}

// The highest bits come first, and all bytes but the first have their top bit set.
void ListpackBuilder::EndElement(size_t start) {
  const size_t length = elements_.size() - start;
  depends_on_form_ |= IsPaddedInOldForm(length);
  const bool is_padded = form_ == ListpackForm::kOld && IsPaddedInOldForm(length);
  const size_t bytes = BackwardLengthBytes(length) + (is_padded ? 1 : 0);
  for (size_t i = 0; i < bytes; ++i) {
    elements_ += static_cast<char>((length >> 7 * (bytes - 1 - i) & 0x7F) | (i > 0 ? 0x80 : 0));
  }
  ++count_;
}

std::string ListpackBuilder::Build() const {
  std::string listpack;
  // The highest count stands for one that is not known.
  AppendFixed(listpack, static_cast<uint32_t>(kListpackHeaderBytes + elements_.size() + 1),
              static_cast<uint16_t>(std::min<size_t>(count_, UINT16_MAX)));
  return listpack + elements_ + kPackedEnd;
}

}  // namespace thermos::rdb
