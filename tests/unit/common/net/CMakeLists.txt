thermos_test(common_net_test . common_net)
thermos_race_test(common_net_test "*")
