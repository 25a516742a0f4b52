# tests/fuzz/run builds these as programs. Any other build only compiles them.
function(thermos_fuzzer name)
  if(THERMOS_SANITIZE MATCHES "fuzzer")
    add_executable(${name} ${name}.cc)
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
  else()
    add_library(${name} OBJECT ${name}.cc)
  endif()
  target_link_libraries(${name} PRIVATE ${ARGN})
endfunction()

thermos_fuzzer(resp_fuzz cacheserver_commands)
thermos_fuzzer(log_fuzz cacheserver_log)
thermos_fuzzer(block_fuzz cacheserver_store)
