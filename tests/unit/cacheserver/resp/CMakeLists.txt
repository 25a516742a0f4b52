thermos_test(cacheserver_resp_test . cacheserver_resp)
