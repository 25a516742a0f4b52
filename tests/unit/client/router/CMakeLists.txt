thermos_test(client_router_test . client_router)
