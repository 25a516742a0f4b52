thermos_test(master_state_test . master_state)
