thermos_test(log_test . cacheserver_log)
