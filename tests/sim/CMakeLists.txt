thermos_library(sim_directory disk common_base)
thermos_library(sim_cluster cluster cacheserver_kv cacheserver_node cacheserver_redis client_router
                master_redis_proxy master_state sim_directory)
thermos_library(sim_random random sim_cluster)
thermos_program(thermos-sim random/main.cc sim_random common_process)
thermos_test(sim_random_test random sim_random)
thermos_library(sim_scenario scenarios sim_cluster GTest::gmock)
thermos_test(sim_scenario_test scenarios sim_scenario)
