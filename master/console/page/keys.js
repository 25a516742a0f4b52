// The lists that show users' bytes: hot keys and slow commands.
import {element, heading} from './dom.js';
import {count, duration, escaped, moment, sentence} from './format.js';

function bytesCell(text) {
  return element('td.bytes', {title: text}, element('code', text));
}

// `note` says why there are no rows.
function list(headings, rows, note) {
  if (rows.length === 0) return element('p.muted', sentence(note));
  return element('div.scroll.list', element('table',
      element('thead', element('tr', headings)), element('tbody', rows)));
}

export function hotKeys({rows = [], note = 'no key is in much use'}) {
  const withDatabase = rows.some(key => key.database !== 0);
  const row = key => element('tr',
      bytesCell(escaped(key.hex) + (key.truncated ? '…' : '')),
      withDatabase && element('td.number', key.database), element('td.name', key.server),
      element('td.number', count(key.reads)), element('td.number', count(key.writes)));
  return [
    heading('Hot keys', 'estimated from samples'),
    list([element('th', 'Key'), withDatabase && element('th.number', 'DB'), element('th', 'Server'),
          element('th.number', 'Reads/s'), element('th.number', 'Writes/s')], rows.map(row), note),
  ];
}

// Quotes show where a word begins and ends.
function word(hex) {
  const text = escaped(hex);
  return /^[^ "]+$/.test(text) ? text : `"${text.replaceAll('"', '\\"')}"`;
}

export function slowCommands({rows = [], note = 'no command has been slow'}) {
  const row = command => element('tr',
      element('td.muted', moment(command.time_ms)),
      element('td.number', duration(command.duration_us)),
      bytesCell(command.words.map(word).join(' ')),
      element('td.name.optional', {title: command.client}, command.client),
      element('td.name', command.server));
  return [
    heading('Slow commands', 'the newest first'),
    list([element('th', 'Time'), element('th.number', 'Took'), element('th', 'Command'),
          element('th.optional', 'Client'), element('th', 'Server')], rows.map(row), note),
  ];
}
