// Makes elements and puts them on the page. A string always becomes text, never markup.

const SVG_TAGS = new Set(['svg', 'path']);

// Children may be nested in arrays. Those that are null, undefined or false are left out.
function toNodes(children) {
  return children.flat(Infinity)
      .filter(child => (child ?? false) !== false)
      .map(child => child instanceof Node ? child : new Text(child));
}

// `selector` is a tag and its classes, as in 'p.muted'. The attributes may be left out.
export function element(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const made = SVG_TAGS.has(tag) ? document.createElementNS('http://www.w3.org/2000/svg', tag)
                                 : document.createElement(tag);
  made.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) setAttribute(made, name, value);
  made.append(...toNodes(children));
  return made;
}

// The Content-Security-Policy allows a style only through the property.
function setAttribute(target, name, value) {
  if (name === 'style') target.style.cssText = value;
  else target.setAttribute(name, value);
}

// Gives `parent` these children. It changes only what differs, so that a selection, a tooltip or a
// scroll position outlasts a refresh.
export function render(parent, ...children) {
  const wanted = toNodes(children);
  const present = [...parent.childNodes];
  for (const extra of present.slice(wanted.length)) extra.remove();
  wanted.forEach((node, i) => i < present.length ? update(present[i], node) : parent.append(node));
}

function update(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node.nodeName !== wanted.nodeName || node instanceof Text) {
    node.replaceWith(wanted);
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const {name, value} of wanted.attributes) setAttribute(node, name, value);
  render(node, [...wanted.childNodes]);
}

export function heading(title, note) {
  return element('div.heading', element('h2', title), element('span.muted', note));
}

// `parts` are pairs of a colour's class and an amount. A full bar is `whole`.
export function bar(parts, whole) {
  return element('div.bar', parts.map(([colour, amount]) => element(
      `i.${colour}`, {style: `width: ${(100 * amount / (whole || 1)).toFixed(2)}%`})));
}

export function swatch(colour, ...label) {
  return element('span.label', element(`i.swatch.${colour}`), label);
}
