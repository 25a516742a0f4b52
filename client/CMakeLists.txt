thermos_library(client_router router common_kv proto_admin absl::flat_hash_set)
thermos_library(client_channel channel common_security protobuf::libprotobuf gRPC::grpc++
                absl::synchronization)
thermos_library(thermos_client library client_router client_channel)
target_include_directories(thermos_client PUBLIC include)
target_compile_features(thermos_client PUBLIC cxx_std_20)
add_library(Thermos::client ALIAS thermos_client)
add_subdirectory(kvctl)
