/** Browser code: asks the node, keeps what it said, and answers the controls. */
export const APP: string = `
const view = { status: undefined, flow: undefined, peers: undefined, found: undefined, ring: undefined, slices: new Map() };
let chosenRing;
let wantedKey = '';
let noNews;
let isPaused = false;

// Paths are relative, so the page also works under a prefix behind another proxy.
async function ask(path) {
  const token = sessionStorage.getItem('token');
  const headers = token === null ? {} : { authorization: 'Bearer ' + token };
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(10000) });
  if (response.status === 401 && token === sessionStorage.getItem('token')) askForToken(token !== null);
  return { ok: response.ok, body: await response.json() };
}

function askForToken(wasRefused) {
  sessionStorage.removeItem('token');
  if (wasRefused) patch($('refused'), 'That is not this node’s token.');
  $('main').hidden = $('pause').hidden = true;
  $('sign-in').hidden = false;
  $('token').focus();
}

function draw() {
  const { status } = view;
  const banner = (tone, ...text) => h('p', { class: 'banner ' + tone }, text);
  const isFollower = status?.coordination?.gateways.some(({ self, leader }) => self && !leader);
  const listTrouble = isFollower ? 'This gateway’s own member list, which counts once it leads, has a problem. ' : 'The member list may be out of date. ';
  patch(
    $('banners'),
    noNews && banner('bad', h('strong', {}, 'No news from this node. '), noNews, ' Trying again.'),
    status?.notices.map(({ level, title, text }) => banner(level, h('strong', {}, title + ': '), text)),
    status?.problem && banner('warn', h('strong', {}, listTrouble), status.problem),
  );
  if (status === undefined) return;
  const { rings } = status;
  view.ring = rings.find(({ name }) => name === chosenRing) ?? rings.find(({ routed }) => routed) ?? rings[0];
  view.slices = slicesOf(view.ring, status.members);
  $('main').classList.toggle('stale', noNews !== undefined);
  for (const part of [drawHeader, drawTiles, drawCoordination, drawLingering, drawRing, drawOwner, drawMembers, drawChanges, drawHotKeys, drawErrors]) part(view);
}

async function refreshStatus() {
  const placement = () => JSON.stringify([view.ring?.checksum, view.status?.lingering]);
  const before = placement();
  const { ok, body } = await ask('status.json').catch(() => ({ body: { detail: 'it does not answer' } }));
  if (isPaused) return;
  noNews = ok || body.status === 401 ? undefined : 'What is shown may be old: ' + body.detail + '.';
  if (ok) {
    Object.assign(view, { status: body, flow: addReading(body) });
    $('main').hidden = $('pause').hidden = false;
    $('sign-in').hidden = true;
  }
  draw();
  if (placement() !== before) await findOwner();
}

async function refreshPeers() {
  const answer = await ask('v1/peers').catch(() => undefined);
  view.peers = answer?.ok ? answer.body.peers : undefined;
  if (!isPaused) draw();
}

async function findOwner() {
  const query = () => new URLSearchParams({ key: wantedKey, ring: view.ring?.name ?? '' }).toString();
  const asked = query();
  const silence = { body: { detail: 'The node does not answer.' } };
  const answer = wantedKey === '' ? undefined : await ask('v1/lookup?' + asked).catch(() => silence);
  if (asked !== query()) return;
  view.found = answer?.body;
  draw();
}

async function repeat(refresh, pause) {
  try {
    if (!isPaused && !document.hidden && $('sign-in').hidden) await refresh();
  } finally {
    setTimeout(repeat, pause(), refresh, pause);
  }
}

function onSubmit(id, action) {
  $(id).addEventListener('submit', (event) => {
    event.preventDefault();
    action();
  });
}

onSubmit('sign-in', async () => {
  const token = $('token').value.trim();
  $('token').value = '';
  if (!/^[!-~]+$/.test(token)) return askForToken(true);
  sessionStorage.setItem('token', token);
  await refreshStatus();
  if ($('main').hidden) return;
  patch($('refused'));
  $('key').focus();
  await refreshPeers();
});
onSubmit('find', async () => {
  wantedKey = $('key').value;
  await findOwner();
  revealOwner();
});
$('ring').addEventListener('change', () => {
  chosenRing = $('ring').value;
  view.found = undefined;
  draw();
  findOwner();
});
$('filter').addEventListener('input', draw);
$('columns').addEventListener('click', ({ target }) => {
  if (target.localName !== 'button') return;
  sortBy(COLUMNS[target.value]);
  draw();
});
$('pause').addEventListener('click', () => {
  isPaused = !isPaused;
  patch($('pause'), isPaused ? 'Resume' : 'Pause');
});

repeat(refreshStatus, () => (view.status?.members.length > 100 ? 2000 : 1000));
repeat(refreshPeers, () => 3000);
`;
