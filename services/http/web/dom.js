// Build elements. A string child becomes a text node, so no id can turn into markup.
// A child that is false or empty is left out.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Leave equal text alone: writing it again ends a selection, and screen readers repeat it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Make the children look like these. Elements that can stay do, so a click under way lands. */
export function redraw(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement;
  const held = focused && focused !== parent && identity(focused);
  match(parent, children.flat().filter(Boolean).map((child) => (child instanceof Node ? child : new Text(child))));
  if (!held || (focused.isConnected && identity(focused) === held)) return;
  [...parent.querySelectorAll("a, button")].find((each) => identity(each) === held)?.focus({ preventScroll: true });
}

/** Redrawn elements keep no listeners, so their container listens for a `data-` attribute. */
export function onPress(container, name, action) {
  container.addEventListener("click", ({ target }) => {
    const pressed = target.closest(`[data-${name}]`);
    if (pressed) action(pressed.dataset[name]);
  });
}

/** A bar whose length is a share from 0 to 1. The page's policy allows no style attribute. */
export const bar = (share) =>
  svg("svg", { class: "meter", "aria-hidden": true },
    svg("rect", { width: `${Math.max(100 * share || 0, 0.5)}%`, height: "100%", rx: 2 }));

const identity = (element) => [element.getAttribute("aria-label"), element.textContent].join();

function match(parent, wanted) {
  wanted.forEach((child, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (old.tagName && old.tagName === child.tagName) restyle(old, child);
    else old.replaceWith(child);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function restyle(element, model) {
  for (const name of element.getAttributeNames()) {
    if (!model.hasAttribute(name)) element.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) element.setAttribute(name, value);
  match(element, [...model.childNodes]);
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}
