thermos_test(common_security_test . common_security)
