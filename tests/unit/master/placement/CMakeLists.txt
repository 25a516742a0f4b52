thermos_test(master_placement_test . master_placement)
