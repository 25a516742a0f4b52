thermos_test(cacheserver_types_test . cacheserver_types)
