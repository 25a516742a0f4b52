# shellcheck shell=bash
# How the scripts run CMake.

# A job for each core, as far as memory allows: a file that includes gRPC takes about 1 GiB.
if [[ -z ${CMAKE_BUILD_PARALLEL_LEVEL:-} ]]; then
  CMAKE_BUILD_PARALLEL_LEVEL=$(awk -v cores="$(nproc)" '/^MemAvailable:/ {
    jobs = int($2 / 2^20); print (jobs < 1 ? 1 : jobs < cores ? jobs : cores) }' /proc/meminfo)
fi
export CMAKE_BUILD_PARALLEL_LEVEL

# configure FOLDER [OPTION...]. A folder that plain cmake has made keeps its generator.
configure() {
  CMAKE_GENERATOR=Ninja cmake -S . -B "$1" --log-level=WARNING "${@:2}"
}
