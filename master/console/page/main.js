// Asks the master for its data, and for a token if it needs one, and shows the answers.
import {activity} from './activity.js';
import {latency, throughput} from './charts.js';
import {element, render} from './dom.js';
import {sentence, timeOfDay} from './format.js';
import {hotKeys, slowCommands} from './keys.js';
import {memory} from './memory.js';
import {safety, verdict} from './safety.js';
import {MAX_SERVERS_FOR_TABLE, serverCount, servers} from './servers.js';

const INTERVAL_MS = 1000;
// Each such request makes the master ask every server.
const SLOW_LOG_INTERVAL_MS = 3000;
// Longer than the master waits for others.
const TIMEOUT_MS = 5000;
const TOKEN_FORM = /^[!-~]{16,256}$/;

const byId = id => document.getElementById(id);
const main = document.querySelector('main');

let token = sessionStorage.getItem('token');
let shown = null;  // The last overview that had a status, and when it came.
let prefersTable = null;  // Until the reader chooses.

// The status is 0 if the master did not answer. Gives null if the token has changed meanwhile.
async function ask(name) {
  const sent = token;
  let answer;
  try {
    const response = await fetch(`console/${name}.json`, {
      headers: sent ? {Authorization: `Bearer ${sent}`} : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const body = response.ok ? await response.json() : (await response.text()).trim();
    answer = {status: response.status, body};
  } catch {
    answer = {status: 0, body: 'it does not answer'};
  }
  return sent === token ? answer : null;
}

function showNotice(tone, headline, text) {
  render(byId('notice'), element(`p.notice.${tone}`, element('b', headline), ' ', text));
}

function showSafety(status) {
  render(byId('safety'), safety(status));
  document.title = `${verdict(status)[1]} · Thermos`;
}

function showsTable() {
  return prefersTable ?? shown.overview.status.servers.length <= MAX_SERVERS_FOR_TABLE;
}

function showServers() {
  render(byId('server-count'), serverCount(shown.overview.status.servers));
  render(byId('layout'), showsTable() ? 'Show tiles' : 'Show table');
  render(byId('servers'), servers(shown.overview, byId('filter').value, showsTable()));
}

// What was last known stays, greyed, but no longer says that the data is safe.
function showUnknown(headline, reason) {
  const age = shown ? ` The figures below are from ${timeOfDay(shown.at)}.` : '';
  showNotice('bad', headline, `${sentence(reason)} The page keeps trying.${age}`);
  showSafety(null);
  main.classList.add('stale');
}

function showOverview(overview) {
  const {status} = overview;
  byId('sign-in').hidden = true;
  byId('sign-out').hidden = token === null;
  render(byId('master'), `master at ${overview.master}`);
  if (!status) {
    showUnknown('This master stands by, and reaches no leader.', overview.error);
    return;
  }
  if (overview.leads) {
    render(byId('notice'));
  } else {
    showNotice('info', 'This master stands by.',
               `It shows what the leader at ${status.leader} says.`);
  }
  shown = {overview, at: Date.now()};
  main.hidden = false;
  main.classList.remove('stale');
  showSafety(status);
  render(byId('memory'), memory(status));
  render(byId('throughput'), throughput(overview.samples));
  render(byId('latency'), latency(overview.samples));
  render(byId('activity'), activity(overview));
  showServers();
}

// Forgets the token, and takes what it gave off the page.
function askForToken(refusal) {
  token = shown = null;
  sessionStorage.removeItem('token');
  for (const part of document.querySelectorAll('section[id], #servers, #notice')) render(part);
  document.title = 'Thermos';
  main.hidden = byId('sign-out').hidden = true;
  byId('sign-in').hidden = false;
  byId('in-clear').hidden = location.protocol === 'https:';
  render(byId('refusal'), refusal);
  byId('token').focus();
}

async function refreshOverview() {
  const answer = await ask('overview');
  if (!answer) return;
  if (answer.status === 200) showOverview(answer.body);
  else if (answer.status === 401) askForToken(token && sentence(answer.body));
  else showUnknown('The page has lost the master.', answer.body);
}

async function refreshList(name, id, view) {
  const answer = await ask(name);
  if (!answer || answer.status === 0 || answer.status === 401) return;  // The overview says so.
  render(byId(id), view(answer.status === 200 ? answer.body : {note: answer.body}));
}

const refreshHotKeys = () => refreshList('hotkeys', 'hot-keys', hotKeys);
const refreshSlowLog = () => refreshList('slowlog', 'slow-commands', slowCommands);

// A page that waits for a token, or that nobody sees, asks for nothing.
function isWatched() {
  return !document.hidden && (token !== null || byId('sign-in').hidden);
}

async function poll(refresh, intervalMs) {
  try {
    if (isWatched()) await refresh();
  } finally {
    setTimeout(poll, intervalMs, refresh, intervalMs);
  }
}

byId('sign-in').addEventListener('submit', event => {
  event.preventDefault();
  const typed = byId('token').value.trim();
  byId('token').value = '';
  if (!TOKEN_FORM.test(typed)) {
    askForToken('A token has 16 to 256 printable ASCII characters, and no spaces.');
    return;
  }
  token = typed;
  sessionStorage.setItem('token', token);
  refreshOverview();
  refreshHotKeys();
  refreshSlowLog();
});
byId('sign-out').addEventListener('click', () => askForToken(null));
byId('filter').addEventListener('input', showServers);
byId('layout').addEventListener('click', () => {
  prefersTable = !showsTable();
  showServers();
});
// A tab that comes back must not pass its old figures off as new.
document.addEventListener('visibilitychange', () => {
  main.classList.add('stale');
  document.title = 'Thermos';
  if (isWatched()) refreshOverview();
});

poll(refreshOverview, INTERVAL_MS);
poll(refreshHotKeys, INTERVAL_MS);
poll(refreshSlowLog, SLOW_LOG_INTERVAL_MS);
