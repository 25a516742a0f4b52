thermos_test(node_test . cacheserver_node common_process)
thermos_race_test(node_test "ThreadedNodes.*")
