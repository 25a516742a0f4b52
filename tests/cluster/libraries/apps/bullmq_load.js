// Adds and works on BullMQ jobs until the input ends, and then until the queue is empty.
// It reports each job that was `accepted`, and each that `ran`.
'use strict';
const { Queue, Worker } = require('bullmq');
const { ioredis, range, run, sleep, tagged, until } = require('./common');

// The producers stay this far ahead, so that the queue holds jobs when the servers die.
const BACKLOG = 50;

const complain = (error) => console.log(`error: ${error.message}`);

run(async () => {
  const connection = ioredis({ maxRetriesPerRequest: null }).on('error', complain);
  const queue = new Queue(tagged('jobs'), { connection }).on('error', complain);
  const pending = new Set();
  const ran = new Set();
  new Worker(queue.name, async ({ data }) => {
    console.log(`ran ${data.number}`);
    ran.add(data.number);
    pending.delete(data.number);
  }, {
    connection,
    concurrency: 5,
    // The defaults would take a minute to return a job whose fetch had no clear answer.
    lockDuration: 2000,
    stalledInterval: 1000,
    maxStalledCount: 100,
    runRetryDelay: 200,
  }).on('error', complain);

  let next = 0;
  process.stdin.resume();
  await Promise.all(range(5).map(async () => {
    while (!process.stdin.readableEnded) {
      if (pending.size >= BACKLOG) {
        await sleep(5);
        continue;
      }
      const number = next++;
      await queue.add('job', { number }, { delay: number % 5 === 0 ? 100 : 0 }).then(() => {
        console.log(`accepted ${number}`);
        if (!ran.has(number)) pending.add(number);
      }, complain);
    }
  }));
  await until(async () => (await queue.getJobCountByTypes('waiting', 'active', 'delayed')) === 0);
});
