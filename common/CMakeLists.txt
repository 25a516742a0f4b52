thermos_library(common_base base absl::status absl::statusor absl::strings absl::str_format
                absl::flat_hash_map absl::function_ref absl::time ${THERMOS_GLOG} Threads::Threads)
target_compile_definitions(common_base PUBLIC THERMOS_VERSION="${PROJECT_VERSION}")
thermos_library(common_map map common_base proto_map)
thermos_library(common_kv kv common_map proto_kv)
thermos_library(common_process process common_base gflags)
thermos_library(common_metrics metrics common_process proto_control PkgConfig::prometheus)
thermos_library(common_security security common_process OpenSSL::SSL)
thermos_library(common_net net common_security)
thermos_library(common_http http common_metrics common_net PkgConfig::microhttpd)
thermos_library(common_resp resp common_net)
thermos_library(common_redis redis common_map common_metrics common_resp)
thermos_library(common_rpc rpc common_kv common_redis proto_admin proto_health proto_reflection
                PkgConfig::nghttp2)
