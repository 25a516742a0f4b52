// The servers by zone and machine, as a table or as tiles.
import {bar, element, swatch} from './dom.js';
import {bytes, compact, count, counted, duration} from './format.js';
import {KINDS, held, parts, sum} from './memory.js';

// More than this would make the table longer than a screen.
export const MAX_SERVERS_FOR_TABLE = 20;

// Tiles are as wide as the longest name needs, up to this many characters.
const MAX_NAME_ON_TILE = 32;

const byName = new Intl.Collator('en', {numeric: true}).compare;

// Pairs of a value of `field` and the servers that have it, in the order of the values.
function grouped(servers, field) {
  const groups = new Map();
  for (const server of servers) {
    if (!groups.has(server[field])) groups.set(server[field], []);
    groups.get(server[field]).push(server);
  }
  return [...groups].sort(([a], [b]) => byName(a, b));
}

// A tone and a word; null for a server in ordinary service.
function condition(server, receivers) {
  if (!server.alive) return server.stopped ? ['muted', 'stopped'] : ['bad', 'dead'];
  if (server.leaving) return ['warn', 'stopping'];
  if (server.drained) return server.roles > 0 ? ['warn', 'draining'] : ['muted', 'drained'];
  const words = {decoding: 'decoding', filling: 'filling', moving: 'receiving'};
  const work = Object.keys(words).find(each => Object.hasOwn(receivers[each] ?? {}, server.name));
  return work ? ['warn', words[work]] : null;
}

function badge(server, receivers) {
  const [tone, word] = condition(server, receivers) ?? [];
  return word && element(`span.badge.${tone}`, word);
}

export function serverCount(servers) {
  const dead = servers.filter(server => !server.alive && !server.stopped).length;
  return [`${count(sum(servers, 'alive'))} of ${count(servers.length)} alive`,
          dead > 0 && [', ', element('b.bad', `${count(dead)} dead`)]];
}

function zoneTitle(zone, servers) {
  return [element('b', zone || 'No zone'), ' ',
          element('span.muted', counted(grouped(servers, 'machine').length, 'machine'), ', ',
                  serverCount(servers), `, ${bytes(held(servers))}`)];
}

const OPTIONAL_COLUMNS = [
  ['Process', server => `${bytes(server.rss)} of ${bytes(server.max_memory)}`],
  ['Keys', server => count(server.keys)],
  ['Ops/s', server => compact(server.operations)],
  ['p99', server => server.p99_us > 0 ? duration(server.p99_us) : '–'],
];

function table(zones, receivers, largest) {
  const row = (server, first) => {
    const figure = (selector, text) => element(selector, server.alive ? text : '–');
    return element(first ? 'tr.server' : 'tr.server.same-machine',
        element('td.name.muted', {title: server.machine}, first && server.machine),
        element('td.name', {title: `${server.name} at ${server.address}`},
                element('b', server.name), badge(server, receivers)),
        element('td.share.optional', bar(parts([server]), largest)),
        KINDS.map(kind => figure('td.number', bytes(server[kind]))),
        OPTIONAL_COLUMNS.map(([, text]) => figure('td.number.optional', text(server))));
  };
  const columns = 3 + KINDS.length + OPTIONAL_COLUMNS.length;
  return element('div.scroll', element('table',
      element('thead', element('tr',
          element('th', 'Machine'), element('th', 'Server'), element('th.optional', 'Memory'),
          KINDS.map(kind => element('th.number.kind', swatch(kind, kind))),
          OPTIONAL_COLUMNS.map(([title]) => element('th.number.optional', title)))),
      zones.map(([zone, servers]) => element('tbody',
          (zone !== '' || zones.length > 1) &&
              element('tr.zone', element('td', {colspan: columns}, zoneTitle(zone, servers))),
          grouped(servers, 'machine').map(
              ([, sharing]) => sharing.map((server, i) => row(server, i === 0)))))));
}

function tiles(zones, receivers, largest) {
  const line = server => {
    const title = [`${server.name} at ${server.address}`,
                   ...KINDS.map(kind => `${kind} ${bytes(server[kind])}`)].join('\n');
    return element('div.server', {title}, element('span.name', server.name),
                   badge(server, receivers) ?? bar(parts([server]), largest));
  };
  const tile = ([machine, servers]) => element(
      servers.some(server => !server.alive && !server.stopped) ? 'div.tile.hurt' : 'div.tile',
      element('div.name.muted', {title: machine}, machine || 'unknown machine'), servers.map(line));
  const lengths = zones.flatMap(([, servers]) => servers.map(server => server.name.length));
  const style = `--name: ${Math.min(MAX_NAME_ON_TILE, Math.max(...lengths))}ch`;
  return [
    element('div.legend', KINDS.map(kind => swatch(kind, kind)),
            element('span', `A full bar is ${bytes(largest)}.`)),
    zones.map(([zone, servers]) => [
      element('p.zone', zoneTitle(zone, servers)),
      element('div.tiles', {style}, grouped(servers, 'machine').map(tile)),
    ]),
  ];
}

export function servers(overview, filter, asTable) {
  const all = overview.status.servers;
  const matches = text => text.toLowerCase().includes(filter.trim().toLowerCase());
  const shown = all.filter(server => [server.name, server.machine, server.zone].some(matches))
                   .sort((a, b) => byName(a.name, b.name));
  if (shown.length === 0) {
    return element('p.muted', all.length === 0 ? 'No server has joined.' : 'No server matches.');
  }
  const largest = Math.max(...all.map(server => held([server])));
  return (asTable ? table : tiles)(grouped(shown, 'zone'), overview.receivers, largest);
}
