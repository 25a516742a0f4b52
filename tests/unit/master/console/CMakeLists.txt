thermos_test(master_console_test . master_console)
