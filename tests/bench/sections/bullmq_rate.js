// Adds JOBS empty jobs one by one while a worker does them, and prints the seconds that it took.
// node bullmq_rate.js QUEUE
'use strict';
const { Queue, Worker } = require('bullmq');

const PRODUCERS = 10;
const CONCURRENCY = 10;

const jobs = Number(process.env.JOBS);
const connection = { host: '127.0.0.1', port: Number(process.env.REDIS_PORT) };

function fail(error) {
  console.error(error);
  process.exit(1);
}

async function main() {
  const queue = new Queue(process.argv[2], { connection }).on('error', fail);
  const worker = new Worker(queue.name, async () => {}, { connection, concurrency: CONCURRENCY })
    .on('error', fail);
  await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);

  const start = performance.now();
  let added = 0;
  let done = 0;
  worker.on('completed', () => {
    if (++done < jobs) return;
    console.log((performance.now() - start) / 1000);
    process.exit(0);
  });
  await Promise.all(Array.from({ length: PRODUCERS }, async () => {
    while (added < jobs) await queue.add('job', { number: added++ }, { removeOnComplete: true });
  }));
}

main().catch(fail);
