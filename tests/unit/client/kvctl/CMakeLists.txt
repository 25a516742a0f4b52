thermos_test(kvctl_test . kvctl_records kvctl_load)
