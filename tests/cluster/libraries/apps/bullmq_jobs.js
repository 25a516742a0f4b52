// BullMQ's queue, worker, events and flows, with priorities, delays and retries.
'use strict';
const assert = require('node:assert/strict');
const { FlowProducer, Queue, QueueEvents, Worker } = require('bullmq');
const { fail, ioredis, range, run, tagged, until } = require('./common');

const name = tagged('jobs');
const order = [];

async function perform(job) {
  order.push(job.name);
  if (job.attemptsMade < job.data.failures) throw new Error('on purpose');
  if (job.name === 'sum') {
    return Object.values(await job.getChildrenValues()).reduce((one, other) => one + other);
  }
  await job.updateProgress(50);
  return job.data.number ** 2;
}

run(async () => {
  const connection = ioredis({ maxRetriesPerRequest: null });
  const queue = new Queue(name, { connection }).on('error', fail);
  const events = new QueueEvents(name, { connection, lastEventId: '0' }).on('error', fail);
  const completed = new Map();
  events.on('completed', ({ jobId, returnvalue }) => completed.set(jobId, returnvalue));
  async function resultOf(job) {
    await until(() => completed.has(job.id));
    return completed.get(job.id);
  }

  const low = await queue.add('low', { number: 1 }, { priority: 9 });
  await queue.add('high', { number: 2 }, { priority: 1 });
  await queue.add('plain', { number: 3 }, { jobId: 'once' });
  await queue.add('duplicate', { number: 4 }, { jobId: 'once' });
  const worker = new Worker(name, perform, { connection }).on('error', fail);
  assert.equal(await resultOf(low), 1);
  assert.deepEqual(order, ['plain', 'high', 'low']);

  worker.concurrency = 5;
  const squares = await queue.addBulk(range(50).map((number) => ({ name: 'n', data: { number } })));
  assert.deepEqual(await Promise.all(squares.map(resultOf)), range(50).map((each) => each ** 2));

  const later = await queue.add('later', { number: 5 }, { delay: 3_600_000 });
  const soon = await queue.add('soon', { number: 6 }, { delay: 300 });
  assert.equal(await resultOf(soon), 36);
  assert.ok((await queue.getJob(soon.id)).processedOn >= soon.timestamp + 300);
  assert.equal(await later.getState(), 'delayed');
  await later.promote();
  assert.equal(await resultOf(later), 25);

  const retries = { attempts: 3, backoff: { type: 'exponential', delay: 20 } };
  const retried = await queue.add('retried', { number: 7, failures: 2 }, retries);
  const hopeless = await queue.add('hopeless', { failures: 3 }, retries);
  assert.equal(await resultOf(retried), 49);
  await until(() => hopeless.isFailed());
  const { attemptsMade, failedReason } = await queue.getJob(hopeless.id);
  assert.deepEqual([attemptsMade, failedReason], [3, 'on purpose']);

  const children = [3, 4].map((number) => ({ name: 'n', queueName: name, data: { number } }));
  const flows = new FlowProducer({ connection }).on('error', fail);
  const flow = await flows.add({ name: 'sum', queueName: name, data: {}, children });
  assert.equal(await resultOf(flow.job), 25);

  assert.deepEqual(await queue.getJobCounts('completed', 'failed', 'active', 'delayed'),
    { completed: 59, failed: 1, active: 0, delayed: 0 });
  await until(async () => (await queue.getWorkers()).length === 1);
  assert.deepEqual(await queue.clean(0, 10, 'failed'), [hopeless.id]);
  await worker.close();
});
