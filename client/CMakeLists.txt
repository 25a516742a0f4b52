thermos_library(client_core core common_kv proto_admin absl::flat_hash_set)
thermos_library(thermos_client library client_core common_rpc)
target_include_directories(thermos_client PUBLIC include)
add_subdirectory(kvctl)
