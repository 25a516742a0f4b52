// How a server takes SIGTERM and SIGINT. It cannot leave them to the kernel, which drops a signal
// that process 1 of a container does not handle.
#pragma once

namespace thermos {

// From now on either signal ends the process at once, with status 0. Call before the first thread
// starts.
void WatchStopSignals();

// From now on the first signal is kept for WaitForStopSignal, and only a second ends the process.
// Call before the server does anything that it should end in good order.
void DeferStopSignal();

void WaitForStopSignal();

}  // namespace thermos
