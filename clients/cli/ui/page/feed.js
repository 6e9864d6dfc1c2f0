// The invalidations, newest first.

/** @import {FeedEvent} from "./api.js" */
import { find, html, update } from "./dom.js";
import { clock, duration, sentence, show } from "./format.js";
import { searchFor } from "./keys.js";

const KEPT = 500;

const list = find("#events");
const pause = find("#pause");
/** @type {HTMLInputElement} */
const filter = find("#feed-filter");

/** @type {FeedEvent[]} Those that the list is made from, oldest first. */
let events = [];
/** @type {FeedEvent[]} Those that came during a pause. */
let waiting = [];
let paused = false;

/** @param {FeedEvent} event */
function rowOf({ time, kind, name = "", version, grace_seconds, error }) {
  const when = html("span", { class: "muted" }, clock(time));
  if (kind === "begun") return html("div", { class: "row muted" }, when, "watching from here");
  if (kind === "missed") return html("p", { class: "notice warn" }, "Some invalidations were missed here.");
  if (kind === "failed") return html("p", { class: "notice bad" }, `Not watching. ${sentence(error)}`);
  const row = html(
    name ? "button" : "div",
    {
      class: "row",
      tabindex: name ? -1 : undefined,
      title: `${kind} ${name && `${show(name)} `}at version ${version}`,
    },
    when,
    html("span", { class: name ? "badge" : "badge bad" }, kind),
    html("span", { class: "name" }, name ? show(name) : "everything"),
    grace_seconds !== undefined && html("span", { class: "muted" }, `grace ${duration(grace_seconds)}`),
  );
  if (name) row.onclick = () => searchFor(kind === "tag" ? { prefix: "", tag: name } : { prefix: name, tag: "" });
  return row;
}

/** @param {FeedEvent} event */
const matches = ({ name }) => !name || name.includes(filter.value);

/** @param {FeedEvent[]} added */
function showRows(added) {
  for (const event of added.filter(matches)) list.prepend(html("li", {}, rowOf(event)));
  while (list.children.length > KEPT) list.lastChild?.remove();
  const none = !events.some((event) => event.version !== undefined && matches(event));
  const advice = filter.value ? "None match." : "None yet. Tags, namespaces and flushes appear here as they happen.";
  update(find("#no-events"), none && advice);
}

/** @param {FeedEvent[]} added */
export function addEvents(added) {
  waiting = [...waiting, ...added].slice(-KEPT);
  if (paused) return;
  const fresh = waiting.splice(0);
  // After a gap, the older rows would pass for the neighbours of these.
  if (fresh[0] && fresh[0].number !== (events.at(-1)?.number ?? 0) + 1) {
    events = [];
    list.replaceChildren();
  }
  events = [...events, ...fresh].slice(-KEPT);
  showRows(fresh);
}

filter.oninput = () => {
  list.replaceChildren();
  showRows(events);
};

pause.onclick = () => {
  paused = !paused;
  pause.textContent = paused ? "Resume" : "Pause";
  addEvents([]);
};
