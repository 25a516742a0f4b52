thermos_program(thermos-store-bench store_bench.cc cacheserver_heat benchmark::benchmark)
