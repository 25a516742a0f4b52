thermos_test(stripe_test . cacheserver_stripe)
