thermos_test(common_redis_test . common_redis cacheserver_redis)
thermos_race_test(common_redis_test "RedisPort.*")
