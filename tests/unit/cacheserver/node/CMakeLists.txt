thermos_test(node_test . cacheserver_node)
