import { createHash } from 'node:crypto';
import type { AdminResponse } from '../response.ts';
import { APP } from './app.ts';
import { DOM } from './dom.ts';
import { BODY, LOGO } from './markup.ts';
import { MEMBERS_VIEW } from './members-view.ts';
import { PANELS } from './panels.ts';
import { RATES } from './rates.ts';
import { RING_VIEW } from './ring-view.ts';
import { STYLE } from './style.ts';

const SCRIPT = [DOM, RATES, RING_VIEW, MEMBERS_VIEW, PANELS, APP].join('');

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
