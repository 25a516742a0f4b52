thermos_test(common_process_test . common_process)
thermos_race_test(common_process_test "Ticker.*")
