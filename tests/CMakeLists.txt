add_custom_target(test_programs)
add_custom_target(asan_programs)
add_custom_target(tsan_programs)

# Each folder of tests that has a CMakeLists.txt.
file(GLOB lists CONFIGURE_DEPENDS */CMakeLists.txt unit/*/CMakeLists.txt unit/*/*/CMakeLists.txt)
foreach(list IN LISTS lists)
  get_filename_component(folder ${list} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
