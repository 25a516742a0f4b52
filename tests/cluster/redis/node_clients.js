// Uses Thermos through a Node client: node node_clients.js ioredis|node-redis plain|cluster PORT
// Prints "ready" when the basics work. After a line on standard input, which says that a server
// has been killed, it goes on with the same client.
'use strict';
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');

const [library, mode, port] = process.argv.slice(2);
const cluster = mode === 'cluster';
const address = { host: '127.0.0.1', port: Number(port) };
const prefix = `${library}-${mode}:`;
const keys = Array.from({ length: 200 }, (_, i) => prefix + i);

async function connect() {
  let client;
  if (library === 'ioredis') {
    const Redis = require('ioredis');
    client = cluster ? new Redis.Cluster([address]) : new Redis(address);
  } else {
    const { createClient, createCluster } = require('redis');
    client = cluster
      ? createCluster({
        rootNodes: [{ socket: address }],
        // Otherwise it keeps a request for a dead node until that node is back.
        defaults: { disableOfflineQueue: true },
      })
      : createClient({ socket: address });
  }
  client.on('error', () => {});
  if (library !== 'ioredis') await client.connect();
  return client;
}

// The clients that together reach every key once.
async function primaries(client) {
  if (!cluster) return [client];
  if (library === 'ioredis') return client.nodes('master');
  return Promise.all(client.masters.map((node) => client.nodeClient(node)));
}

// A cluster client passes on an error now and then, until it has learnt the new map.
async function eventually(request) {
  for (let attempts = cluster ? 300 : 1; ; await sleep(100)) {
    try {
      return await request();
    } catch (error) {
      if (--attempts === 0) throw error;
    }
  }
}

async function main() {
  const client = await connect();
  await Promise.all(keys.map((key) => client.set(key, key)));
  assert.deepEqual(await Promise.all(keys.map((key) => client.get(key))), keys);
  assert.equal(await client.get(prefix + 'absent'), null);

  const counter = 'counter:' + prefix;
  const replies = await client.multi().set(counter, '1').incr(counter).expire(counter, 500).exec();
  assert.deepEqual(library === 'ioredis' ? replies.map(([, reply]) => reply) : replies,
    ['OK', 2, 1]);

  const listed = await Promise.all((await primaries(client)).map((one) => one.keys(prefix + '*')));
  assert.deepEqual(listed.flat().sort(), [...keys].sort());

  console.log('ready');
  await once(process.stdin, 'data');
  assert.deepEqual(await Promise.all(keys.map((key) => eventually(() => client.get(key)))), keys);
  await Promise.all(keys.map((key) => eventually(() => client.set(key, 'after'))));
  assert.equal(await eventually(() => client.get(counter)), '2');
}

main().then(() => process.exit(0), (error) => {
  console.error(error);
  process.exit(1);
});
