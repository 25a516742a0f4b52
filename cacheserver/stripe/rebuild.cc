#include "cacheserver/stripe/rebuild.h"

#include <algorithm>

#include "cacheserver/stripe/checksum.h"

namespace thermos {
namespace {

// Takes the known blocks out of `parity`, and out of its list.
void RemoveKnown(const Coder& coder, const std::map<BlockName, std::string>& known,
                 ParitySnapshot& parity) {
  std::erase_if(parity.members, [&](const BlockName& name) {
    const auto block = known.find(name);
    if (block == known.end()) return false;
    coder.Add(parity.row, name.member, block->second, parity.bytes);
    return true;
  });
}

// Solves with the parities whose bits are set in `chosen`.
bool Solve(const Coder& coder, const BlockName& lost, std::span<const ParitySnapshot> parities,
           uint32_t chosen, std::span<char> out) {
  std::vector<BlockName> unknowns = {lost};
  std::vector<MemberIndex> members = {lost.member};
  std::vector<Coder::Equation> equations;
  for (size_t i = 0; i < parities.size(); ++i) {
    if ((chosen >> i & 1) == 0) continue;
    Coder::Equation equation{parities[i].row, parities[i].bytes, 0};
    for (const BlockName& name : parities[i].members) {
      const size_t number = std::ranges::find(unknowns, name) - unknowns.begin();
      if (number >= parities.size()) return false;
      if (number == unknowns.size()) {
        unknowns.push_back(name);
        members.push_back(name.member);
      }
      equation.unknowns |= 1U << number;
    }
    equations.push_back(equation);
  }
  return equations.size() == unknowns.size() && coder.Solve(equations, members, out);
}

}  // namespace

Rebuilt RebuildBlock(const Coder& coder, const BlockName& lost,
                     std::vector<ParitySnapshot> parities,
                     const std::map<BlockName, std::string>& known, std::span<char> out) {
  for (ParitySnapshot& parity : parities) RemoveKnown(coder, known, parity);

  Rebuilt outcome = Rebuilt::kTooManyUnknowns;
  for (uint32_t chosen = 1; chosen < 1U << parities.size(); ++chosen) {
    if (!Solve(coder, lost, parities, chosen, out)) continue;
    if (Checksum({out.data(), out.size()}) == lost.checksum) return Rebuilt::kDone;
    outcome = Rebuilt::kBadChecksum;
  }
  return outcome;
}

}  // namespace thermos
