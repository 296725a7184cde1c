/** Browser code: describes elements, and patches the page to match. Strings only ever become text. */
export const DOM: string = `
const $ = (id) => document.getElementById(id);

function h(tag, attributes, ...children) {
  return { tag, attributes, children };
}

// Elements are changed in place, so that focus, selection and scrolling survive an update.
function patch(parent, ...children) {
  const wanted = children.flat(Infinity).filter((child) => child != null && child !== false);
  let node = parent.firstChild;
  for (const child of wanted) {
    const isText = typeof child !== 'object';
    if (node === null || node.localName !== child.tag) {
      const space = child.tag === 'svg' ? $('drawing').namespaceURI : parent.namespaceURI;
      const fresh = isText ? document.createTextNode('') : document.createElementNS(space, child.tag);
      if (node === null) parent.append(fresh);
      else node.replaceWith(fresh);
      node = fresh;
    }
    if (!isText) {
      setAttributes(node, child.attributes);
      patch(node, child.children);
    } else if (node.data !== String(child)) node.data = child;
    node = node.nextSibling;
  }
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function setAttributes(element, attributes) {
  for (const name of element.getAttributeNames()) if (attributes[name] == null) element.removeAttribute(name);
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || element.getAttribute(name) === String(value)) continue;
    // The content security policy refuses the attribute, but not the property.
    if (name === 'style') element.style.cssText = value;
    else element.setAttribute(name, value);
  }
}

const NOTHING = '–';
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const byText = new Intl.Collator('en', { numeric: true }).compare;
const total = (values) => values.reduce((sum, value) => sum + value, 0);
const plural = (n, noun) => figure(n) + ' ' + noun + (n === 1 ? '' : 's');

function figure(n) {
  if (n === undefined) return NOTHING;
  return n >= 1e5 ? compact.format(n) : n.toLocaleString('en', { maximumFractionDigits: n < 10 ? 1 : 0 });
}

function percent(share) {
  return (100 * share).toFixed(share < 0.01 && share > 0 ? 2 : 1) + '%';
}

function duration(ms) {
  if (ms === undefined) return NOTHING;
  const [size, unit] = [[864e5, 'd'], [36e5, 'h'], [6e4, 'min'], [1e3, 's']].find(([size]) => ms >= size) ?? [1, 'ms'];
  return figure(ms / size) + ' ' + unit;
}

const pill = (tone, text) => h('span', { class: 'pill ' + tone }, text);
const clipped = (text, tag = 'span', more = '') => h(tag, { class: 'clip ' + more, title: text }, text);
const swatch = (colour) => h('span', { class: 'swatch', style: 'background:' + colour });
const bar = (part, colour) =>
  h('span', { class: 'bar' }, h('span', { style: 'width:' + 100 * (part || 0) + '%;background:' + colour }));
`;
