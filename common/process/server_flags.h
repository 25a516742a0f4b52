// The flags that both servers have, with the same default: --threads and --advertise_host. A
// program gets them by calling these. A bad value is a usage error, which ends the process.
#pragma once

#include "common/process/address.h"

namespace thermos {

int ThreadsFromFlags();

HostPort AdvertisedAddressFromFlags(const HostPort& listen);

}  // namespace thermos
