# performance.py runs the loops, scale and memcached programs. The others are run by hand, and their
# figures are in comments beside the code that they measure.
thermos_program(thermos-store-bench store_bench.cc cacheserver_heat benchmark::benchmark)
thermos_program(thermos-loops-bench loops_bench.cc cacheserver_redis cacheserver_node
                benchmark::benchmark)
thermos_program(thermos-cleaner-bench cleaner_bench.cc cacheserver_heat)
thermos_program(thermos-scale-bench scale_bench.cc master_control)
thermos_program(thermos-ring-bench ring_bench.cc master_placement)
thermos_program(thermos-memcached-bench memcached_bench.cc kvctl_commands)

# The store's benchmark again, with the index that a processor without vector instructions gets.
thermos_library(portable_store ${PROJECT_SOURCE_DIR}/cacheserver/store common_base
                absl::flat_hash_map PkgConfig::xxhash zstd_static)
target_compile_definitions(portable_store PUBLIC THERMOS_PORTABLE_INDEX)
thermos_library(portable_heat ${PROJECT_SOURCE_DIR}/cacheserver/heat portable_store)
thermos_program(thermos-portable-store-bench store_bench.cc portable_heat benchmark::benchmark)
set_target_properties(portable_store portable_heat thermos-portable-store-bench
                      PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
