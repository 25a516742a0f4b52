thermos_library(master_fake_cluster . master_control GTest::gmock)
thermos_test(master_control_test . master_fake_cluster)
