// Makes each collection whole or absent after a partition has lost some of its data (R23).
#pragma once

#include "cacheserver/partition/primary.h"

namespace thermos {

// Removes and reports each head whose pages are missing or inconsistent, and each page that no head
// names. It reads every page in one go, which takes about a second for each GiB. Every extent must
// have been decoded.
void CheckPages(Primary& primary, Primary::Change& change);

}  // namespace thermos
