thermos_test(common_resp_test . common_redis)
