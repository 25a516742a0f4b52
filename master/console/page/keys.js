// The lists that show users' bytes: hot keys and slow commands.
import {element, heading} from './dom.js';
import {count, duration, escaped, moment} from './format.js';

function bytesCell(text) {
  return element('td.bytes', {title: text}, element('code', text));
}

function list(headings, rows) {
  return element('div.scroll.list', element('table',
      element('thead', element('tr', headings)), element('tbody', rows)));
}

export function hotKeys(keys) {
  const withDatabase = keys.some(key => key.database !== 0);
  const row = key => element('tr',
      bytesCell(escaped(key.hex) + (key.truncated ? '…' : '')),
      withDatabase && element('td.number', key.database), element('td.name', key.server),
      element('td.number', count(key.reads)), element('td.number', count(key.writes)));
  return [
    heading('Hot keys', 'estimated from samples'),
    keys.length === 0 ? element('p.muted', 'No key is in much use.') : list(
        [element('th', 'Key'), withDatabase && element('th.number', 'DB'), element('th', 'Server'),
         element('th.number', 'Reads/s'), element('th.number', 'Writes/s')], keys.map(row)),
  ];
}

// Quotes show where a word begins and ends.
function word(hex) {
  const text = escaped(hex);
  return /^[^ "]+$/.test(text) ? text : `"${text.replaceAll('"', '\\"')}"`;
}

// `log` has `commands`, and a `note` if some or all cannot be shown.
export function slowCommands(log) {
  const row = command => element('tr',
      element('td.muted', moment(command.time_ms)),
      element('td.number', duration(command.duration_us)),
      bytesCell(command.words.map(word).join(' ')),
      element('td.name.optional', {title: command.client}, command.client),
      element('td.name', command.server));
  return [
    heading('Slow commands', 'the newest first'),
    element('p.muted', log.note || (log.commands.length === 0 && 'No command has been slow.')),
    log.commands.length > 0 && list(
        [element('th', 'Time'), element('th.number', 'Took'), element('th', 'Command'),
         element('th.optional', 'Client'), element('th', 'Server')], log.commands.map(row)),
  ];
}
