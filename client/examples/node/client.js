// A Thermos client made from the proto files alone. ../README.md says how to run it.
'use strict';

const fs = require('node:fs');
const path = require('node:path');
const {setTimeout: sleep} = require('node:timers/promises');
const grpc = require('@grpc/grpc-js');
const loader = require('@grpc/proto-loader');

const SLOTS = 16384;
const TIMEOUT_MS = 10000;
const RETRY_MS = 50;
const CHANNEL_OPTIONS = {'grpc.max_receive_message_length': 160 << 20, 'grpc.enable_http_proxy': 0};
const {THERMOS_TOKEN, THERMOS_TLS_CA_FILE, THERMOS_TLS_SERVER_NAME} = process.env;

// 64-bit integers come as strings, since a Number would round them.
const {Kv, Admin} = grpc.loadPackageDefinition(loader.loadSync(
    ['thermos/v1/kv.proto', 'thermos/v1/admin.proto'],
    {includeDirs: [path.join(__dirname, '../../../proto')], longs: String, defaults: true},
)).thermos.v1;

// CRC16/XMODEM of the key, or of its {hash tag}.
function slotOf(key) {
  const open = key.indexOf('{');
  const close = open < 0 ? -1 : key.indexOf('}', open);
  let crc = 0;
  for (const byte of close > open + 1 ? key.subarray(open + 1, close) : key) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}

// With TLS if THERMOS_TLS_CA_FILE is set.
function openStub(Service, address) {
  if (!THERMOS_TLS_CA_FILE) {
    return new Service(address, grpc.credentials.createInsecure(), CHANNEL_OPTIONS);
  }
  const credentials = grpc.credentials.createSsl(fs.readFileSync(THERMOS_TLS_CA_FILE));
  const naming =
      THERMOS_TLS_SERVER_NAME && {'grpc.ssl_target_name_override': THERMOS_TLS_SERVER_NAME};
  return new Service(address, credentials, {...CHANNEL_OPTIONS, ...naming});
}

function unary(stub, method, request, deadline) {
  const metadata = new grpc.Metadata();
  if (THERMOS_TOKEN) metadata.set('authorization', `Bearer ${THERMOS_TOKEN}`);
  return new Promise((resolve, reject) => stub[method](
      request, metadata, {deadline}, (error, reply) => error ? reject(error) : resolve(reply)));
}

// In proxy mode every call goes to the master; in router mode, to the key's primary.
// Keys and values go in as strings or Buffers, and come out as Buffers.
class Client {
  #admin = null;
  #stubs = new Map();
  #partitions;

  static async connect(master, {router}) {
    const client = new Client();
    client.#partitions = [{lastSlot: SLOTS - 1, address: master}];
    if (router) client.#admin = openStub(Admin, master);
    await client.#fetchMap();
    return client;
  }

  async get(key) {
    const reply = await this.#callFor(key, 'get', {});
    return reply.found ? reply.value : null;
  }

  async put(key, value, ttlMs = 0) {
    await this.#callFor(key, 'put', {value: Buffer.from(value), ttlMs});
  }

  async delete(key) {
    return (await this.#callFor(key, 'delete', {})).found;
  }

  async increment(key, delta) {
    return BigInt((await this.#callFor(key, 'increment', {delta: String(delta)})).value);
  }

  async* keys(prefix) {
    const request = {cursor: '0', prefix: Buffer.from(prefix), keysOnly: true};
    do {
      const page = await this.#call(Number(BigInt(request.cursor) >> 32n), 'scan', request);
      yield* page.entries.map((entry) => entry.key);
      request.cursor = page.nextCursor;
    } while (request.cursor !== '0');
  }

  #stub(address) {
    if (!this.#stubs.has(address)) this.#stubs.set(address, openStub(Kv, address));
    return this.#stubs.get(address);
  }

  async #fetchMap() {
    if (!this.#admin) return;
    const map = await unary(this.#admin, 'getSlotMap', {}, Date.now() + TIMEOUT_MS);
    this.#partitions = map.partitions.map(
        ({lastSlot, primary}) => ({lastSlot, address: map.servers[primary].address}));
  }

  #callFor(key, method, fields) {
    const bytes = Buffer.from(key);
    return this.#call(slotOf(bytes), method, {key: bytes, ...fields});
  }

  async #call(slot, method, request) {
    const deadline = Date.now() + TIMEOUT_MS;
    for (;;) {
      const partition = this.#partitions.find(({lastSlot}) => slot <= lastSlot);
      try {
        return await unary(this.#stub(partition.address), method, request, deadline);
      } catch (error) {
        const trailers = error.metadata?.getMap() ?? {};
        if (Date.now() > deadline) throw error;
        if (trailers['thermos-error'] === 'MOVED') {
          partition.address = trailers['thermos-moved-to'];
        } else if (error.code === grpc.status.UNAVAILABLE) {
          await this.#fetchMap();
          // A write may have happened, so only the caller may repeat it.
          if (method !== 'get' && method !== 'scan') throw error;
        } else if (trailers['thermos-error'] !== 'TRY_LATER') {
          throw error;
        }
      }
      await sleep(RETRY_MS);
    }
  }
}

async function main(master, mode) {
  if (mode !== 'router' && mode !== 'proxy') {
    throw new Error('usage: client.js MASTER router|proxy');
  }
  const client = await Client.connect(master, {router: mode === 'router'});
  for (const name of ['ada', 'grace', 'edsger']) {
    await client.put(`node:${name}`, `hello, ${name}`, 60000);
  }
  await client.increment('node:{ada}:visits', 2);
  const keys = [];
  for await (const key of client.keys('node:')) keys.push(key);
  for (const key of keys.sort(Buffer.compare)) {
    console.log(`${key} = ${await client.get(key)}`);
    await client.delete(key);
  }
}

module.exports = {Client, slotOf};

if (require.main === module) {
  main(...process.argv.slice(2)).catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  });
}
