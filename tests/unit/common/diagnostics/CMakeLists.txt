thermos_test(common_diagnostics_test . common_diagnostics)
thermos_race_test(common_diagnostics_test "CommandStats.*")
