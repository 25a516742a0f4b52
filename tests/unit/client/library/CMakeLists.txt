thermos_test(client_library_test . thermos_client common_rpc)
