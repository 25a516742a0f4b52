// Recoveries and moves, and what the leader has logged.
import {bar, element, heading} from './dom.js';
import {bytes, counted, moment} from './format.js';

const WORK = [['decoding', 'Decoding', 'partition', 'on'], ['filling', 'Filling', 'backup', 'on'],
              ['moving', 'Moving', 'role', 'to']];
const MAX_NAMES = 4;

function listed(names) {
  const rest = names.length - MAX_NAMES;
  return names.slice(0, MAX_NAMES).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

function progress(overview, [work, verb, noun, preposition]) {
  const {roles, done_bytes, total_bytes} = overview.status[work];
  const receivers = Object.keys(overview.receivers[work] ?? {});
  return element('div.work',
      element('div.split',
          element('span', element('b', `${verb} ${counted(roles, noun)}`),
                  receivers.length > 0 && ` ${preposition} ${listed(receivers)}`),
          element('span.muted',
                  total_bytes > 0 && `${bytes(done_bytes)} of ${bytes(total_bytes)}`)),
      bar([['first', Math.min(done_bytes, total_bytes)]], total_bytes));
}

function eventRow({time_ms, text}) {
  return element('li', element('time.muted', moment(time_ms)),
                 element('span', text.replace(/^map \d+: /, '')));
}

export function activity(overview) {
  const underWay = WORK.filter(([work]) => overview.status[work].roles > 0);
  return [
    heading('Recoveries and moves', underWay.length === 0 && 'none under way'),
    element('div', underWay.map(work => progress(overview, work))),
    overview.leads ? element('ol.events', overview.events.map(eventRow).reverse())
                   : element('p.muted', 'The leader\'s console also lists past events.'),
  ];
}
