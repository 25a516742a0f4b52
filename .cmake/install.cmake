# What `cmake --install` copies, and the Debian packages that CPack makes of it.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

# Builds all that is installed, and no test.
add_custom_target(installable ALL)
add_dependencies(installable thermos-master thermos-cacheserver kvctl thermos_client_archive)

# The component `programs`.
install(TARGETS thermos-master thermos-cacheserver kvctl COMPONENT programs)
install(FILES deploy/systemd/thermos-master.service deploy/systemd/thermos-cacheserver.service
        DESTINATION lib/systemd/system COMPONENT programs)
install(PROGRAMS deploy/make-secrets DESTINATION ${CMAKE_INSTALL_DATADIR}/thermos
        COMPONENT programs)
install(DIRECTORY deploy/monitoring DESTINATION ${CMAKE_INSTALL_DATADIR}/thermos
        COMPONENT programs)
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/thermos COMPONENT programs)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/thermos COMPONENT programs)
# The cacheserver contains zstd, whose licence must go with it.
install(FILES /usr/share/doc/libzstd-dev/copyright OPTIONAL
        DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/thermos/zstd COMPONENT programs)

# thermos_completion(<shell> <folder> <file>): where that shell looks, under the data folder.
function(thermos_completion shell folder file)
  add_custom_command(OUTPUT completion.${shell} DEPENDS kvctl
                     COMMAND kvctl completion ${shell} > completion.${shell})
  target_sources(installable PRIVATE ${PROJECT_BINARY_DIR}/completion.${shell})
  install(FILES ${PROJECT_BINARY_DIR}/completion.${shell} RENAME ${file}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/${folder} COMPONENT programs)
endfunction()
thermos_completion(bash bash-completion/completions kvctl)
thermos_completion(fish fish/vendor_completions.d kvctl.fish)
thermos_completion(zsh zsh/vendor-completions _kvctl)

# The component `settings` lies outside the prefix, so it is installed only when it is named.
install(FILES deploy/systemd/master.env deploy/systemd/cacheserver.env DESTINATION /etc/thermos
        COMPONENT settings EXCLUDE_FROM_ALL)
install(FILES deploy/debian/needrestart.conf RENAME thermos.conf
        DESTINATION /etc/needrestart/conf.d COMPONENT settings EXCLUDE_FROM_ALL)

# The component `client`. The library's folders become one archive, to keep their names private.
thermos_all_links(client_links thermos_client)
set(client_objects)
set(client_dependencies)
foreach(link IN LISTS client_links)
  get_target_property(imported ${link} IMPORTED)
  if(imported)
    list(APPEND client_dependencies ${link})
  else()
    list(APPEND client_objects $<TARGET_OBJECTS:${link}>)
  endif()
endforeach()
add_library(thermos_client_archive STATIC ${client_objects})
set_target_properties(thermos_client_archive PROPERTIES LINKER_LANGUAGE CXX EXPORT_NAME client
                      OUTPUT_NAME thermos_client ARCHIVE_OUTPUT_DIRECTORY lib)
add_dependencies(thermos_client_archive thermos_client)
target_link_libraries(thermos_client_archive INTERFACE ${client_dependencies})
target_compile_features(thermos_client_archive INTERFACE cxx_std_20)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/Thermos)
install(TARGETS thermos_client_archive EXPORT ThermosTargets ARCHIVE COMPONENT client
        INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY client/include/thermos TYPE INCLUDE COMPONENT client)
install(DIRECTORY proto/thermos/v1 DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/thermos COMPONENT client)
install(FILES ${PROJECT_BINARY_DIR}/proto/thermos/v1/kv.pb.h
              ${PROJECT_BINARY_DIR}/proto/thermos/v1/admin.pb.h
        DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/thermos/v1 COMPONENT client)
install(EXPORT ThermosTargets NAMESPACE Thermos:: DESTINATION ${package_folder} COMPONENT client)
configure_package_config_file(.cmake/ThermosConfig.cmake.in package/ThermosConfig.cmake
                              INSTALL_DESTINATION ${package_folder}
                              PATH_VARS CMAKE_INSTALL_INCLUDEDIR)
write_basic_package_version_file(package/ThermosConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(DIRECTORY ${PROJECT_BINARY_DIR}/package/ DESTINATION ${package_folder} COMPONENT client)

# The packages. The programs keep their symbols, which name the functions in a stack trace.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR}/packages)
set(CPACK_PACKAGE_CONTACT "The Thermos maintainers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Distributed in-memory key-value store")
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ
    GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_COMPONENTS_ALL programs settings client)
set(CPACK_COMPONENT_PROGRAMS_GROUP thermos)
set(CPACK_COMPONENT_SETTINGS_GROUP thermos)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)

set(CPACK_DEBIAN_THERMOS_PACKAGE_NAME thermos)
set(CPACK_DEBIAN_THERMOS_DESCRIPTION "The master, the cacheserver, kvctl, and systemd units.")
set(CPACK_DEBIAN_THERMOS_PACKAGE_SECTION database)
set(CPACK_DEBIAN_THERMOS_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_THERMOS_PACKAGE_DEPENDS passwd)
set(CPACK_DEBIAN_THERMOS_PACKAGE_RECOMMENDS openssl)
set(CPACK_DEBIAN_THERMOS_PACKAGE_CONTROL_EXTRA conffiles postinst prerm)
list(TRANSFORM CPACK_DEBIAN_THERMOS_PACKAGE_CONTROL_EXTRA
     PREPEND ${PROJECT_SOURCE_DIR}/deploy/debian/)
set(CPACK_DEBIAN_THERMOS_PACKAGE_CONTROL_STRICT_PERMISSION ON)

set(CPACK_DEBIAN_CLIENT_PACKAGE_NAME libthermos-dev)
set(CPACK_DEBIAN_CLIENT_DESCRIPTION "The C++ client, its CMake package, and the proto files.")
set(CPACK_DEBIAN_CLIENT_PACKAGE_SECTION libdevel)
string(JOIN ", " CPACK_DEBIAN_CLIENT_PACKAGE_DEPENDS libabsl-dev libgflags-dev libgoogle-glog-dev
       libgrpc++-dev libprotobuf-dev libssl-dev pkg-config protobuf-compiler-grpc)
include(CPack)
