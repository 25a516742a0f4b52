thermos_test(common_rpc_test . common_rpc proto_kv_grpc)
