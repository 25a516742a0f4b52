thermos_library(kvctl_cli cli common_process)
thermos_library(kvctl_records records kvctl_cli nlohmann_json::nlohmann_json proto_snapshot_file
                PkgConfig::xxhash)
thermos_library(kvctl_load load common_resp common_map)
thermos_library(kvctl_commands . kvctl_records kvctl_load thermos_client common_kv)
thermos_program(kvctl main.cc kvctl_commands)
