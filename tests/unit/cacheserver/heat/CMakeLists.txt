thermos_test(heat_test . cacheserver_heat)
