// What the Node applications share.
'use strict';
const { setTimeout: sleep } = require('node:timers/promises');

const cluster = process.env.REDIS_MODE === 'cluster';
const address = { host: '127.0.0.1', port: Number(process.env.REDIS_PORT) };

// Gives a name the hash tag that its library asks for on Redis Cluster.
const tagged = (name) => (cluster ? `{${name}}` : name);

function ioredis(options = {}) {
  const Redis = require('ioredis');
  return cluster
    ? new Redis.Cluster([address], { redisOptions: options })
    : new Redis({ ...address, ...options });
}

async function nodeRedis() {
  const { createClient, createCluster } = require('redis');
  const client = cluster
    ? createCluster({ rootNodes: [{ socket: address }] })
    : createClient({ socket: address });
  await client.connect();
  return client;
}

const range = (count) => Array.from({ length: count }, (_, number) => number);

// The test has the deadline.
async function until(condition) {
  while (!(await condition())) await sleep(20);
}

function fail(error) {
  console.error(error);
  process.exit(1);
}

// The status is 0 only if `main` has reached its end.
function run(main) {
  process.exitCode = 1;
  main().then(() => process.exit(0), fail);
}

module.exports = { cluster, fail, ioredis, nodeRedis, range, run, sleep, tagged, until };
