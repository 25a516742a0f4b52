thermos_test(kvctl_test . kvctl_collections kvctl_load)
