thermos_library(common_base base absl::status absl::statusor absl::strings absl::str_format
                absl::flat_hash_map absl::function_ref absl::time PkgConfig::glog Threads::Threads)
target_compile_definitions(common_base PUBLIC THERMOS_VERSION="${PROJECT_VERSION}")
thermos_library(common_map map common_base proto_map)
