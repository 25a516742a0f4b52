thermos_test(master_resp_test . master_resp)
