// Building elements. Strings only ever become text nodes, so nothing received can be markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const byId = (id) => document.getElementById(id);

// Leaving what has not changed keeps text selected, lists open and screen readers quiet.
export function setChildren(parent, ...children) {
  const wanted = fill(parent.cloneNode(), {}, children);
  if (!wanted.isEqualNode(parent)) parent.replaceChildren(...wanted.childNodes);
}
