thermos_test(snapshot_test . cacheserver_snapshot sim_scenario)
