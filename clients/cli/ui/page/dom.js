// Builds the page from nodes. A string always becomes a text node, never markup.

/**
 * @typedef {Record<string, string | number | false | undefined>} Attributes
 * @typedef {Node | string | false | undefined} Child
 */

/**
 * @template {Element} T
 * @param {T} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  }
  element.append(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => HTMLElement} */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => SVGElement} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * An element of index.html.
 * @template {Element} [T=HTMLElement]
 * @param {string} selector
 * @returns {T}
 */
export function find(selector) {
  const element = document.querySelector(selector);
  if (!element) throw new Error(`the page has no ${selector}`);
  return /** @type {T} */ (element);
}

/**
 * Replaces only the children that differ, so that the focus and a selection outlast a refresh.
 * @param {Element} parent
 * @param {...Child} children
 */
export function update(parent, ...children) {
  const wanted = [...html("div", {}, ...children).childNodes];
  for (const surplus of [...parent.childNodes].slice(wanted.length)) surplus.remove();
  wanted.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
}

/**
 * The chosen key is in the URL's fragment, so Back, reloading and new tabs work.
 * @param {string} key
 */
export const linkTo = (key) => `#${new URLSearchParams({ key })}`;
export const chosenKey = () => new URLSearchParams(location.hash.slice(1)).get("key") ?? "";
