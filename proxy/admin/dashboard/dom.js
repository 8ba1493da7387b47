// Building the page. Text only becomes text nodes: the server's policy forbids markup from strings.

export const byId = id => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves unchanged text alone, so that a screen reader does not announce it again.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Each part is a tone and a fraction of the whole width.
export function bar(...parts) {
  return html("div", {class: "bar", "aria-hidden": true}, ...parts.map(([tone, fraction]) => {
    const part = html("span", {class: tone});
    part.style.width = `${100 * fraction}%`;
    return part;
  }));
}

export const aside = text => html("small", {class: "muted"}, text);

// A list in which text is selected stays as it is, so that the text can be copied.
export function showList(id, rows, otherwise) {
  const selection = getSelection();
  if (!selection.isCollapsed && byId(id).contains(selection.anchorNode)) return;
  byId(id).replaceChildren(...(rows.length > 0 ? rows : [[aside(otherwise)]]).map(
    row => html("li", {}, ...row)));
}
