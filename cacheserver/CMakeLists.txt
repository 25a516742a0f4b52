thermos_library(cacheserver_store store common_map absl::flat_hash_map PkgConfig::xxhash
                zstd_static)
thermos_library(cacheserver_heat heat cacheserver_store)
thermos_library(cacheserver_stripe stripe cacheserver_store PkgConfig::isal)
thermos_library(cacheserver_compression compression cacheserver_stripe)
thermos_library(cacheserver_log log cacheserver_stripe)
thermos_library(cacheserver_request request cacheserver_store common_map)
thermos_library(cacheserver_pubsub pubsub cacheserver_log cacheserver_request common_redis)
thermos_library(cacheserver_types types cacheserver_request common_kv)
thermos_library(cacheserver_scripting scripting common_resp absl::inlined_vector
                ${THERMOS_LUA_BITOP} PkgConfig::lua)
thermos_library(cacheserver_commands commands cacheserver_types absl::int128
                cacheserver_pubsub cacheserver_scripting common_rdb common_redis)
thermos_library(cacheserver_redis redis cacheserver_commands)
thermos_library(cacheserver_kv kv cacheserver_types common_redis)
thermos_library(cacheserver_memory memory cacheserver_heat cacheserver_log common_map proto_peer)
thermos_library(cacheserver_peer peer cacheserver_memory)
thermos_library(cacheserver_replication replication cacheserver_peer common_metrics)
thermos_library(cacheserver_partition partition cacheserver_pubsub cacheserver_replication
                cacheserver_compression cacheserver_types)
thermos_library(cacheserver_roles roles cacheserver_partition)
thermos_library(cacheserver_recovery recovery cacheserver_roles)
thermos_library(cacheserver_disk disk cacheserver_roles proto_disk)
thermos_library(cacheserver_snapshot snapshot cacheserver_types proto_snapshot)
thermos_library(cacheserver_transaction transaction cacheserver_roles cacheserver_snapshot
                common_kv common_redis proto_step)
thermos_library(cacheserver_node node cacheserver_disk cacheserver_recovery cacheserver_transaction)
thermos_library(cacheserver_server server cacheserver_kv cacheserver_node cacheserver_redis
                common_http common_rpc)
thermos_program(thermos-cacheserver main.cc cacheserver_server)
