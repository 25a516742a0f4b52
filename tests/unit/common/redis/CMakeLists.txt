thermos_test(common_redis_test . common_redis cacheserver_commands)
thermos_race_test(common_redis_test "RedisPort.*")
