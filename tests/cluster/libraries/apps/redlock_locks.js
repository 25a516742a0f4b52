// redlock, on one key and on several.
'use strict';
const assert = require('node:assert/strict');
const Redlock = require('redlock');
const { cluster, fail, ioredis, range, run } = require('./common');

const LONG_MS = 1_000_000;

run(async () => {
  const client = ioredis();
  const hasty = new Redlock([client], { retryCount: 0 }).on('clientError', fail);
  const patient = new Redlock([client], { retryCount: -1, retryDelay: 10, retryJitter: 5 })
    .on('clientError', fail);
  const refused = (attempt) => assert.rejects(attempt, { name: 'LockError' });

  const [one, other] = cluster ? ['{account}:1', '{account}:2'] : ['account:1', 'account:2'];
  const both = await hasty.lock([one, other], LONG_MS);
  await refused(hasty.lock(other, LONG_MS));
  await both.extend(5 * LONG_MS);
  assert.ok((await client.pttl(one)) > LONG_MS && (await client.pttl(other)) > LONG_MS);
  await both.unlock();

  // A holder whose time has run out cannot release the next holder's lock.
  const expired = await hasty.lock(one, LONG_MS);
  await client.pexpire(one, 50);
  const next = await patient.lock(one, LONG_MS);
  await refused(expired.unlock());
  assert.equal(await client.get(one), next.value);
  await next.unlock();

  await Promise.all(range(4).map(async () => {
    for (const _ of range(10)) {
      const lock = await patient.lock(one, LONG_MS);
      await client.set('guarded', Number(await client.get('guarded')) + 1);
      await lock.unlock();
    }
  }));
  assert.equal(await client.get('guarded'), '40');
});
