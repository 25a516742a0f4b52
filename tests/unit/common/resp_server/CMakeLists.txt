thermos_test(common_resp_server_test . common_resp_server cacheserver_resp)
thermos_race_test(common_resp_server_test "*")
