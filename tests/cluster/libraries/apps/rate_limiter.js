// rate-limiter-flexible, over ioredis and over node-redis.
'use strict';
const assert = require('node:assert/strict');
const { RateLimiterRedis, RateLimiterRes } = require('rate-limiter-flexible');
const { ioredis, nodeRedis, range, run, until } = require('./common');

async function check(user, options) {
  const limiter = new RateLimiterRedis({ ...options, points: 30, duration: 1000 });
  const tries = await Promise.allSettled(range(100).map(() => limiter.consume(user)));
  const allowed = tries.filter(({ status }) => status === 'fulfilled');
  assert.deepEqual(allowed.map(({ value }) => value.remainingPoints).sort((a, b) => a - b),
    range(30));
  for (const { reason } of tries.filter(({ status }) => status === 'rejected')) {
    assert.ok(reason instanceof RateLimiterRes, reason);
    assert.ok(reason.msBeforeNext > 0 && reason.msBeforeNext <= 1_000_000);
  }
  assert.equal((await limiter.reward(user, 80)).remainingPoints, 10);

  const brief = new RateLimiterRedis({ ...options, points: 1, duration: 1 });
  await brief.consume(`${user}:brief`);
  await until(async () => (await brief.get(`${user}:brief`)) === null);
  assert.ok((await brief.consume(`${user}:brief`)).isFirstInDuration);

  await limiter.block(`${user}:blocked`, 1000);
  await assert.rejects(limiter.consume(`${user}:blocked`), RateLimiterRes);
  assert.ok(await limiter.delete(`${user}:blocked`));
  assert.equal((await limiter.consume(`${user}:blocked`)).consumedPoints, 1);
}

run(async () => Promise.all([
  check('ioredis', { storeClient: ioredis() }),
  check('node-redis', { storeClient: await nodeRedis(), useRedisPackage: true }),
]));
