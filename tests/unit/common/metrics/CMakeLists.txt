thermos_test(common_metrics_test . common_metrics)
thermos_race_test(common_metrics_test "Counters.*")
