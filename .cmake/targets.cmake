# A folder is a target: it holds every source file in the folder and sees only what it links.

function(thermos_folder_sources out folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc ${folder}/*.h)
  set(${out} ${sources} PARENT_SCOPE)
endfunction()

# thermos_library(<name> <folder> <dependency>...)
function(thermos_library name folder)
  thermos_folder_sources(sources ${folder})
  list(FILTER sources EXCLUDE REGEX "(/main|_test)\\.cc$")
  add_library(${name} STATIC ${sources})
  set_target_properties(${name} PROPERTIES LINKER_LANGUAGE CXX)
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(${name} PUBLIC ${ARGN})
endfunction()

# thermos_program(<name> <source> <dependency>...)
function(thermos_program name source)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE ${ARGN})
endfunction()

# Sets `out` to the target, and the targets that it links, directly or through targets of ours.
function(thermos_all_links out target)
  set(seen)
  set(pending ${target})
  while(pending)
    list(POP_FRONT pending next)
    if(TARGET ${next} AND NOT next IN_LIST seen)
      list(APPEND seen ${next})
      get_target_property(links ${next} LINK_LIBRARIES)
      if(links)
        list(APPEND pending ${links})
      endif()
    endif()
  endwhile()
  set(${out} ${seen} PARENT_SCOPE)
endfunction()

# thermos_test(<name> <folder> <dependency>...): one GoogleTest program of the folder's *_test.cc.
# The target `test_programs` builds them all. Those that do not link gRPC get the label `asan`, and
# the target `asan_programs` builds those.
function(thermos_test name folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*_test.cc)
  add_executable(${name} ${sources})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  target_link_libraries(${name} PRIVATE ${ARGN} GTest::gmock GTest::gtest_main)
  # Optimising assertions takes longer than running them. What they test is optimised.
  target_compile_options(${name} PRIVATE -O0)
  add_dependencies(test_programs ${name})
  add_test(NAME ${name} COMMAND ${name} --gtest_brief=1)
  set_tests_properties(${name} PROPERTIES TIMEOUT 600)
  thermos_all_links(links ${name})
  if(NOT links MATCHES "gRPC::")
    add_dependencies(asan_programs ${name})
    set_tests_properties(${name} PROPERTIES LABELS asan)
  endif()
endfunction()

# thermos_race_test(<name> <filter>): runs the tests of a thermos_test that match the GoogleTest
# filter under TSan too. They get the label `tsan`, and the target `tsan_programs` builds them.
function(thermos_race_test name filter)
  if(THERMOS_SANITIZE STREQUAL "thread")
    add_dependencies(tsan_programs ${name})
    add_test(NAME ${name}_races COMMAND ${name} --gtest_brief=1 --gtest_filter=${filter})
    set_tests_properties(${name}_races PROPERTIES TIMEOUT 600 LABELS tsan
                         FAIL_REGULAR_EXPRESSION " 0 tests from")
  endif()
endfunction()
