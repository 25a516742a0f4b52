thermos_library(master_placement placement common_map PkgConfig::xxhash)
thermos_library(master_config config common_map)
thermos_library(master_text text master_placement)
thermos_library(master_membership membership master_config master_text proto_admin
                proto_control)
thermos_library(master_repair repair master_membership)
thermos_library(master_status status master_repair)
thermos_library(master_control control master_status)
thermos_library(master_state state master_control common_process proto_etcd)
thermos_library(master_grpc_proxy proxy/grpc thermos_client common_metrics common_rpc)
thermos_library(master_redis_proxy proxy/redis common_redis)
thermos_library(master_console console common_diagnostics common_http proto_admin
                nlohmann_json::nlohmann_json)
thermos_library(master_server server master_console master_state client_channel common_rpc
                absl::cleanup)
thermos_program(thermos-master main.cc master_grpc_proxy master_redis_proxy master_server)

set(console ${CMAKE_CURRENT_SOURCE_DIR}/console)
file(GLOB page_files CONFIGURE_DEPENDS ${console}/page/*)
add_custom_command(OUTPUT page_files.cc DEPENDS ${page_files} ${console}/embed.cmake
                   COMMAND ${CMAKE_COMMAND} -DFOLDER=${console}/page -DOUTPUT=page_files.cc
                           -P ${console}/embed.cmake)
target_sources(master_console PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/page_files.cc)
