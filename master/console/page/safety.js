// Whether the data is safe, and which failures it would survive.
import {element} from './dom.js';
import {count, counted} from './format.js';

// The tone, the headline, and what that means for the data.
export function verdict(status) {
  if (!status) return ['muted', 'Unknown', 'The state of the cluster cannot be learnt just now.'];
  switch (status.state) {
    case 'forming':
      return ['warn', 'The cluster is forming', 'It serves nothing until it has a map.'];
    case 'unavailable':
      return ['bad', 'Unavailable', 'Some keys can be neither read nor written.'];
    case 'recovering':
      return ['warn', 'Recovering', 'Cold keys are being rebuilt, and requests for them wait.'];
    case 'degraded':
      return status.tolerates > 0
          ? ['warn', 'Degraded', 'All data is served, with less protection than configured.']
          : ['bad', 'Degraded', 'All data is served, but one more failure can lose some.'];
  }
  if (status.tolerates === 0) {
    return ['warn', 'Healthy, but unprotected', 'All data is served. No server has a backup.'];
  }
  const survives = 'All data is served, and would survive the loss of ' +
                   (status.tolerates === 1 ? 'any server' : `any ${status.tolerates} servers`);
  return status.machines.loss_survived
      ? ['good', 'Healthy: the data is safe', `${survives}.`]
      : ['warn', 'Healthy', `${survives}, but not that of a machine.`];
}

function fact(tone, value, label, detail) {
  return element('div.fact', element('div.muted', label), element(`b.${tone}`, value),
                 element('div.muted', detail));
}

function facts(status) {
  const {tolerates, parity_shards, machines, zones} = status;
  const serverTone = tolerates === 0 ? 'bad' : tolerates < parity_shards ? 'warn' : 'good';
  return element('div.facts',
      fact(serverTone, count(tolerates), 'Server failures tolerated',
           `with ${status.data_shards}+${parity_shards} coding`),
      fact(machines.tolerates > 0 ? 'good' : 'warn', count(machines.tolerates),
           'Machine failures tolerated', `of ${counted(machines.count, 'machine')}`),
      zones.count === 0
          ? fact('muted', 'No zones', 'Loss of a zone', 'no server has --zone')
          : fact(zones.loss_survived ? 'good' : 'warn',
                 zones.loss_survived ? 'Tolerated' : 'At risk',
                 'Loss of a zone', `of ${counted(zones.count, 'zone')}`),
      status.on_disk ? fact('good', 'Recoverable', 'Power cut', 'every partition is on disk')
                     : fact('warn', 'At risk', 'Power cut', 'not all data is on disk'));
}

// While no server may fail, the problems say why, and these would only repeat them.
function domainRisks(status) {
  if (status.tolerates === 0) return [];
  return [['machine', status.machines], ['zone', status.zones]]
      .filter(([, domains]) => domains.count > 0 && !domains.loss_survived)
      .map(([noun, domains]) => `the loss of a ${noun} is not survived: ${domains.reason}`);
}

export function safety(status) {
  const [tone, headline, meaning] = verdict(status);
  const problems = status ? [...status.problems, ...domainRisks(status)] : [];
  return [
    element(`h2.verdict.${tone}`, headline),
    element('p', meaning),
    element('ul.problems', problems.map(problem => element('li', problem))),
    status !== null && status.state !== 'forming' && facts(status),
  ];
}
