thermos_test(common_kv_test . common_kv)
