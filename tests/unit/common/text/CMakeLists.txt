thermos_test(common_text_test . common_text)
