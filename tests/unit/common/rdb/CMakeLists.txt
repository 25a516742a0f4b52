thermos_test(common_rdb_test . common_rdb)
