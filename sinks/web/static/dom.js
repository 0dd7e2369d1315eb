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

// Changes only what differs, which keeps text selected, lists open and screen readers quiet.
export function setChildren(parent, ...children) {
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
  children.forEach((child, index) => {
    const wanted = child instanceof Node ? child : new Text(child);
    const present = parent.childNodes[index];
    if (!present) parent.append(wanted);
    else if (!present.isEqualNode(wanted)) mend(present, wanted);
  });
}

function mend(present, wanted) {
  const shapeOf = (node) => `${node.nodeName} ${node.getAttributeNames?.()}`;
  if (wanted instanceof Text || shapeOf(present) !== shapeOf(wanted)) {
    present.replaceWith(wanted);
    return;
  }
  for (const { name, value } of wanted.attributes) present.setAttribute(name, value);
  setChildren(present, ...wanted.childNodes);
}
