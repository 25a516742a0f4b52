// The flags that both servers have, with the same default. A program gets them by calling these. A
// bad value is a usage error, which ends the process.
#pragma once

#include <cstddef>

#include "common/process/address.h"

namespace thermos {

// Logs each THERMOS_ variable that may be a misspelt flag. It is no error, since the environment is
// often shared with other programs.
void WarnOfUnknownVariables();

int ThreadsFromFlags();

size_t MaxMemoryFromFlags();

HostPort AdvertisedAddressFromFlags(const HostPort& listen);

}  // namespace thermos
