thermos_test(client_core_test . client_core)
