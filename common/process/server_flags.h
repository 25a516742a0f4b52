// The flags that the master and the cacheserver share. A program gets the flags by calling any of
// these functions. A bad value is a usage error, which ends the process.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "common/text/address.h"

namespace thermos {

// Logs each THERMOS_ variable that may be a misspelt flag. It is no error, since the environment is
// often shared with other programs.
void WarnOfUnknownVariables();

int ThreadsFromFlags();

size_t MaxMemoryFromFlags();

// The address that others connect to: `listen`, with --advertise_host as its host if that is given.
HostPort AdvertisedAddressFromFlags(const HostPort& listen);

// Checks the `value` of --`flag` and returns it, or returns `listening` if it is 0.
uint16_t AdvertisedPortOrExit(std::string_view flag, int value, uint16_t listening);

}  // namespace thermos
