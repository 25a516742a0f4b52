thermos_test(client_channel_test . client_channel common_rpc)
