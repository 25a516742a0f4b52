thermos_test(common_http_test . common_http)
