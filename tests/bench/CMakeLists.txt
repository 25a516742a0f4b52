thermos_program(thermos-store-bench store_bench.cc cacheserver_heat benchmark::benchmark)
thermos_program(thermos-router-bench router_bench.cc client_core benchmark::benchmark)
thermos_program(thermos-cleaner-bench cleaner_bench.cc cacheserver_heat)
thermos_program(thermos-scale-bench scale_bench.cc master_control)
