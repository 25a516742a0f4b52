thermos_test(disk_test . cacheserver_disk sim_directory)
