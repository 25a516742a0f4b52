thermos_test(store_test . cacheserver_store)
thermos_race_test(store_test "BlockPool.*Threads*")
