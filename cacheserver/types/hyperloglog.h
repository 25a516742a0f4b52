// An estimate of the number of distinct elements, stored as Redis stores it.
//
//   header   "HYLL" encoding:u8 0:u8[3] count:u64   (the count is stale if its highest bit is set)
//   dense    encoding 0: the registers, 6 bits each, from the lowest bit of each byte
//   sparse   encoding 1: runs of equal registers, each of one of these forms
//              00nnnnnn            n + 1 zeros
//              01nnnnnn nnnnnnnn   n + 1 zeros
//              1vvvvvnn            n + 1 times the value v + 1
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace thermos {

class HyperLogLog {
 public:
  enum class Fault { kNone, kOtherString, kCorrupted };

  static constexpr size_t kRegisters = 16'384;

  // Adds all elements of a stored HyperLogLog. After a fault, the registers mean nothing.
  Fault Merge(std::string_view stored);
  // Returns whether a register has changed.
  bool Add(std::string_view element);

  // Its standard error is 0.81%.
  uint64_t Estimate() const;
  // Returns the stored form. It is sparse while that is small, unless a dense one has been merged.
  std::string Encode() const;

 private:
  Fault MergeSparse(std::string_view runs);
  void MergeDense(std::string_view packed);
  // False if the registers do not fit the form, or its limit.
  bool AppendSparse(std::string& stored) const;
  void AppendDense(std::string& stored) const;

  std::array<uint8_t, kRegisters> registers_{};
  bool is_dense_ = false;
};

}  // namespace thermos
