// The flags that both servers have, with the same default. A program gets them by calling these. A
// bad value is a usage error, which ends the process.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "common/process/address.h"

namespace thermos {

// Logs each THERMOS_ variable that may be a misspelt flag. It is no error, since the environment is
// often shared with other programs.
void WarnOfUnknownVariables();

int ThreadsFromFlags();

size_t MaxMemoryFromFlags();

// `listen` on --advertise_host, if that is given.
HostPort AdvertisedAddressFromFlags(const HostPort& listen);

// `value`, which is that of --`flag`, or `listening` if it is 0.
uint16_t AdvertisedPortOrExit(std::string_view flag, int value, uint16_t listening);

}  // namespace thermos
