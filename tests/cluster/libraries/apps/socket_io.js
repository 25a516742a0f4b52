// Three socket.io servers, each with one client: node socket_io.js classic|sharded
'use strict';
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { createServer } = require('node:http');
const { createAdapter, createShardedAdapter } = require('@socket.io/redis-adapter');
const { Server } = require('socket.io');
const { io: connect } = require('socket.io-client');
const { cluster, fail, ioredis, nodeRedis, range, run, until } = require('./common');

const PATIENCE_MS = 60_000;
const sharded = process.argv[2] === 'sharded';

// The adapter's manual pairs the sharded form with node-redis.
async function adapter() {
  if (sharded) return createShardedAdapter(await nodeRedis(), await nodeRedis());
  const [publisher, subscriber] = range(2).map(() => ioredis().on('error', fail));
  return createAdapter(publisher, subscriber, { requestsTimeout: PATIENCE_MS });
}

async function startSite(number) {
  const http = createServer().listen(0, '127.0.0.1');
  await once(http, 'listening');
  const server = new Server(http, { adapter: await adapter() });
  server.on('connection', (socket) => socket.join(number === 2 ? 'hall' : 'room'));
  server.on('which', (answer) => answer(number));

  const client = connect(`http://127.0.0.1:${http.address().port}`, { transports: ['websocket'] });
  const site = { server, client, heard: [], probed: new Set() };
  client.on('news', (news) => site.heard.push(news));
  client.on('probe', (where) => site.probed.add(where));
  client.on('which', (answer) => answer(number));
  await once(client, 'connect');
  return site;
}

run(async () => {
  const sites = await Promise.all(range(3).map(startSite));
  const { server } = sites[2];

  // The adapter does not say when its subscriptions have begun.
  await until(() => {
    server.emit('probe', 'all');
    server.to('room').emit('probe', 'room');
    return sites[0].probed.size === 2 && sites[1].probed.size === 2;
  });
  await until(async () => (await server.of('/').adapter.serverCount()) >= 3);
  assert.equal(await server.of('/').adapter.serverCount(), 3);

  for (const number of range(20)) server.to('room').emit('news', number);
  await until(() => sites[0].heard.length >= 20 && sites[1].heard.length >= 20);
  // ioredis sends each PUBLISH to a random node, so Redis Cluster keeps no order either.
  if (cluster && !sharded) sites.forEach(({ heard }) => heard.sort((one, other) => one - other));
  assert.deepEqual(sites.map(({ heard }) => heard.splice(0)), [range(20), range(20), []]);

  const bytes = Buffer.from([0, 255, 13, 10]);
  server.emit('news', bytes);
  await until(() => sites.every(({ heard }) => heard.length > 0));
  assert.deepEqual(sites.map(({ heard }) => heard), [[bytes], [bytes], [bytes]]);

  // Each of these waits for as many answers as PUBSUB counts servers.
  assert.deepEqual((await server.in('room').fetchSockets()).map(({ id }) => id).sort(),
    [sites[0].client.id, sites[1].client.id].sort());
  assert.deepEqual((await server.serverSideEmitWithAck('which')).sort(), [0, 1]);
  assert.deepEqual((await server.timeout(PATIENCE_MS).emitWithAck('which')).sort(), [0, 1, 2]);
});
