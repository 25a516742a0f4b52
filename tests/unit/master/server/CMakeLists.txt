thermos_test(master_server_test . master_server master_grpc_proxy)
