import { createHash } from 'node:crypto';
import type { AdminResponse } from '../response.ts';
import { APP } from './app.ts';
import { COORDINATION_VIEW } from './coordination-view.ts';
import { DOM } from './dom.ts';
import { LINGERING_VIEW } from './lingering-view.ts';
import { MEMBERS_VIEW } from './members-view.ts';
import { PANELS } from './panels.ts';
import { RATES } from './rates.ts';
import { RING_VIEW } from './ring-view.ts';
import { STYLE } from './style.ts';

const SCRIPT = [DOM, RATES, RING_VIEW, MEMBERS_VIEW, PANELS, COORDINATION_VIEW, LINGERING_VIEW, APP].join('');

function allow(inline: string): string {
  return `'sha256-${createHash('sha256').update(inline).digest('base64')}'`;
}

const POLICY = [
  "default-src 'none'",
  `script-src ${allow(SCRIPT)}`,
  `style-src ${allow(STYLE)}`,
  'img-src data:',
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // The browser itself then refuses to turn any string into markup.
  "require-trusted-types-for 'script'",
];

/** In the header, and also the page's icon. */
const LOGO = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" aria-hidden="true">\
<circle cx="12" cy="12" r="8.5" fill="none" stroke="#4c7df0" stroke-width="3.5" stroke-dasharray="15 2.8"/>\
<circle cx="12" cy="12" r="2.6" fill="#14a38b"/></svg>`;

/** The empty frame, which the script fills in by id. */
const BODY = `
<header>
  <h1>${LOGO}ringhop <span id="node"></span></h1>
  <span id="state" role="status"></span>
  <span id="outage" role="timer" hidden></span>
  <p id="about" class="muted"></p>
  <label id="ring-choice" hidden>Ring <select id="ring"></select></label>
  <button id="pause" type="button" hidden>Pause</button>
</header>
<noscript><p class="banner">This page needs JavaScript. The same facts are at /metrics and /v1/members.</p></noscript>
<div id="banners" role="alert"></div>

<form id="sign-in" class="card" hidden>
  <h2><label for="token">Admin token</label></h2>
  <p class="muted">This node asks for its <code>admin.token</code>. It is kept in this tab only.</p>
  <div class="field">
    <input id="token" type="password" autocomplete="off" required>
    <button class="primary">Sign in</button>
  </div>
  <p id="refused" class="bad" role="alert"></p>
</form>

<main id="main" hidden>
  <div id="top">
    <dl id="tiles"></dl>
    <section class="card" id="coordination-card" aria-labelledby="coordination-title" hidden>
      <div class="head"><h2 id="coordination-title">Coordination</h2><span id="assignment" class="muted"></span></div>
      <ul id="waits" class="scroll warn" tabindex="0" aria-label="What the move waits for"></ul>
      <div id="gateways" class="scroll" tabindex="0" role="group" aria-label="Gateway list"></div>
    </section>
    <section class="card" id="lingering-card" aria-labelledby="lingering-title" hidden>
      <div class="head"><h2 id="lingering-title">Lingering</h2><span class="muted">in use at an earlier owner</span></div>
      <ul id="lingering" class="scroll" tabindex="0" aria-label="Members at which keys linger"></ul>
    </section>
  </div>

  <section class="card" id="ring-card" aria-labelledby="ring-title">
    <div class="head"><h2 id="ring-title">Ring</h2><span id="ring-kind" class="muted"></span></div>
    <svg id="drawing" role="img"></svg>
    <p id="balance" class="muted"></p>
    <form id="find">
      <label for="key">Find a key’s owner</label>
      <div class="field">
        <input id="key" placeholder="A key, such as alice" autocomplete="off" autocapitalize="off" spellcheck="false">
        <button class="primary">Find</button>
      </div>
      <output id="owner" for="key"></output>
    </form>
  </section>

  <section class="card" id="members-card" aria-labelledby="members-title">
    <div class="head">
      <h2 id="members-title">Members</h2><span id="shown" class="muted"></span>
      <input id="filter" type="search" placeholder="Name, state or label" aria-label="Filter members">
    </div>
    <div id="member-list" class="scroll" tabindex="0" role="group" aria-label="Member list">
      <table><thead><tr id="columns"></tr></thead><tbody id="members"></tbody></table>
    </div>
  </section>

  <section class="card" id="changes-card" aria-labelledby="changes-title">
    <div class="head"><h2 id="changes-title">Recent changes</h2></div>
    <div id="changes" class="scroll" tabindex="0" role="group" aria-label="Change list"></div>
  </section>

  <section class="card" id="hot-card" aria-labelledby="hot-title">
    <div class="head"><h2 id="hot-title">Hot keys</h2></div>
    <div id="hot" class="scroll" tabindex="0" role="group" aria-label="Key list"></div>
  </section>

  <section class="card" id="errors-card" aria-labelledby="errors-title">
    <div class="head"><h2 id="errors-title">Errors</h2><span class="muted">ringhop’s own</span></div>
    <div id="errors" class="scroll" tabindex="0" role="group" aria-label="Error list"></div>
  </section>
</main>
`;

/** The status page. It is the same for every node: all state comes from the admin API. */
export const PAGE: AdminResponse = {
  status: 200,
  headers: { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': POLICY.join('; ') },
  body: `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ringhop</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(LOGO)}">
<style>${STYLE}</style>
</head>
<body>${BODY}<script type="module">${SCRIPT}</script>
</body>
</html>
`,
};
