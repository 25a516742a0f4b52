thermos_test(master_service_test . master_service master_proxy)
