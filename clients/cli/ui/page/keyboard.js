// Slash goes to the search. Tab passes a long list in one step, and the arrow keys move within it.

import { find } from "./dom.js";

for (const list of document.querySelectorAll("[data-arrows]")) list.setAttribute("tabindex", "0");

addEventListener("keydown", (event) => {
  const { target, key } = event;
  if (!(target instanceof HTMLElement) || event.ctrlKey || event.metaKey || event.altKey) return;
  if (key === "/" && !(target instanceof HTMLInputElement)) {
    event.preventDefault();
    find("#prefix").focus();
  }
  const step = { ArrowDown: 1, ArrowUp: -1 }[key];
  const area = target.closest("#keys, #events");
  if (!step || !area) return;
  event.preventDefault();
  const rows = /** @type {HTMLElement[]} */ ([...area.querySelectorAll("a.row, button.row")]);
  const index = rows.indexOf(target) + step;
  (index < 0 ? area.querySelector("input") : rows[index])?.focus();
});
