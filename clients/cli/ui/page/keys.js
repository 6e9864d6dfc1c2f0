// The search for live keys.

/** @import {ListedKey} from "./api.js" */
import { listKeys } from "./api.js";
import { chosenKey, find, html, linkTo, update } from "./dom.js";
import { bytes, clock, count, duration, sentence, show } from "./format.js";

const KEYS_PER_STEP = 100;
// A rare prefix would otherwise scan the whole cache at each keystroke.
const PAGES_PER_STEP = 50;
const TYPING_PAUSE = 250;

/** @type {HTMLInputElement} */
const prefixInput = find("#prefix");
/** @type {HTMLInputElement} */
const tagInput = find("#tag");
const list = find("#key-list");
const status = find("#key-status");
const more = find("#more-keys");

/** @typedef {{prefix: string, tag: string}} Filter */

/** @param {Filter} filter */
const newSearch = (filter) => ({ filter, keys: /** @type {ListedKey[]} */ ([]), token: "" });

let search = newSearch({ prefix: "", tag: "" });
let typing = 0;

export function showKeys() {
  const { prefix } = search.filter;
  const chosen = chosenKey();
  const rows = search.keys.map(({ key, size, time_left_seconds: left }) => {
    const link = html(
      "a",
      { class: "row", href: linkTo(key), tabindex: -1 },
      html("span", { class: "name", title: show(key) }, show(key)),
      left !== undefined && html("span", { class: "muted", title: "time left" }, duration(left)),
      html("span", { class: "muted" }, bytes(size)),
    );
    return html("li", {}, link);
  });
  // Marked in place, so that the chosen row keeps the focus.
  list.querySelector("[aria-current]")?.removeAttribute("aria-current");
  update(list, ...rows);
  list.children[search.keys.findIndex(({ key }) => key === chosen)]?.firstElementChild?.setAttribute(
    "aria-current",
    "true",
  );
  update(
    find("#exact"),
    prefix !== "" &&
      !search.keys.some(({ key }) => key === prefix) &&
      html("a", { class: "row", href: linkTo(prefix) }, "Look up ", html("span", { class: "name" }, show(prefix))),
  );
}

function summary() {
  const { filter, keys, token } = search;
  if (token) return keys.length ? `${count(keys.length, "key")} so far` : "None so far";
  if (keys.length) return `${count(keys.length, "key")} at ${clock(Date.now())}`;
  if (`${filter.prefix}${filter.tag}`.includes("*")) return "No live key matches. * is no wildcard.";
  return filter.prefix || filter.tag ? "No live key matches." : "The cache has no live keys.";
}

async function findMore() {
  const current = search;
  const wanted = current.keys.length + KEYS_PER_STEP;
  update(status, "Searching…");
  try {
    for (let pages = 0; pages < PAGES_PER_STEP && current.keys.length < wanted; pages++) {
      const page = await listKeys({ ...current.filter, page_size: KEYS_PER_STEP, page_token: current.token });
      if (current !== search) return;
      current.keys.push(...page.keys);
      current.token = page.next_page_token;
      if (!current.token) break;
    }
    update(status, summary());
  } catch (error) {
    if (current !== search) return;
    current.token = "";
    update(status, sentence(error));
  }
  current.keys.sort((a, b) => a.key.localeCompare(b.key, "en", { numeric: true }));
  more.hidden = !current.token;
  showKeys();
}

/** @param {Filter} filter */
function start(filter) {
  clearTimeout(typing);
  search = newSearch(filter);
  more.hidden = true;
  list.scrollTop = 0;
  return findMore();
}

/**
 * The inputs only show the filter, since they would drop a name's line breaks.
 * @param {Filter} filter
 */
export function searchFor(filter) {
  prefixInput.value = filter.prefix;
  tagInput.value = filter.tag;
  start(filter);
}

export const searchAgain = () => start(search.filter);

const startTyped = () => start({ prefix: prefixInput.value, tag: tagInput.value });

find("#search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(startTyped, TYPING_PAUSE);
};

find("#search").onsubmit = (event) => {
  event.preventDefault();
  startTyped();
};

let finding = false;
more.onclick = async () => {
  if (finding || !search.token) return;
  finding = true;
  await findMore();
  finding = false;
};

startTyped();
