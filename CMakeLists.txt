cmake_minimum_required(VERSION 3.22)
project(Thermos VERSION 0.1.0 LANGUAGES C CXX)

option(THERMOS_TESTS "Build the tests and benchmarks" OFF)
option(THERMOS_WERROR "Treat warnings as errors" OFF)
set(THERMOS_SANITIZE "" CACHE STRING "Sanitizers, as for -fsanitize: address,undefined or thread")

include(.cmake/toolchain.cmake)
include(.cmake/dependencies.cmake)
include(.cmake/targets.cmake)

add_subdirectory(proto)
add_subdirectory(common)
add_subdirectory(client)
add_subdirectory(master)
add_subdirectory(cacheserver)

if(PROJECT_IS_TOP_LEVEL)
  include(.cmake/install.cmake)
endif()

if(THERMOS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
