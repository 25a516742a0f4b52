// What the data takes, beside what three copies would.
import {bar, element, heading, swatch} from './dom.js';
import {bytes, counted} from './format.js';

export const KINDS = ['hot', 'cold', 'replica', 'parity'];

export function sum(servers, field) {
  return servers.reduce((total, server) => total + server[field], 0);
}

// The memory of these servers, as the parts of a bar.
export function parts(servers) {
  return KINDS.map(kind => [kind, sum(servers, kind)]);
}

export function held(servers) {
  return KINDS.reduce((total, kind) => total + sum(servers, kind), 0);
}

function comparison(status, now, copies) {
  // Missing backups and partitions that are not yet rebuilt would pass for a saving.
  if (status.state !== 'healthy') return 'These compare only while the cluster is healthy.';
  if (copies === 0) return 'There is no data yet.';
  const share = element('b', `${Math.round(100 * now / copies)}% of three copies`);
  if (status.parity_shards === 2) return [share, ', which tolerate as many failures.'];
  return [share, `, which tolerate 2 failures to this cluster's ${status.parity_shards}.`];
}

export function memory(status) {
  const now = held(status.servers);
  const raw = sum(status.servers, 'raw');
  const whole = Math.max(now, 3 * raw);
  const row = (label, amount) => element('div.split', element('span', label), element('b', amount));
  return [
    heading('Memory', `${counted(status.keys, 'key')}, ${bytes(raw)} raw`),
    row('Now', bytes(now)),
    bar(parts(status.servers), whole),
    element('div.legend', parts(status.servers).map(
        ([kind, amount]) => swatch(kind, `${kind} ${bytes(amount)}`))),
    row('As three copies', bytes(3 * raw)),
    bar([['copy', raw], ['copy', raw], ['copy', raw]], whole),
    element('p.comparison', comparison(status, now, 3 * raw)),
    element('p.muted.small',
            'A copy is uncompressed and has no dead space. Both figures leave out indexes.'),
  ];
}
