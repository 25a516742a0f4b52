thermos_test(kvctl_test . kvctl_follow kvctl_keys kvctl_load)
