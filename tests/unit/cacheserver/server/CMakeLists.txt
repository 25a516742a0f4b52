thermos_test(cacheserver_server_test . cacheserver_server)
thermos_race_test(cacheserver_server_test "*")
