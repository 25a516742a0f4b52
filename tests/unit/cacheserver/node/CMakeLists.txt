thermos_test(node_test . cacheserver_node)
thermos_race_test(node_test "ThreadedNodes.*")
