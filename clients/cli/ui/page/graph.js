// The chosen key: what is known about it, why it ended, and its picture.

/** @import {Relatives} from "./api.js" */
/** @import {Graph} from "./explore.js" */
import { chosenKey, find, html, linkTo, update } from "./dom.js";
import { culpritOf, explore } from "./explore.js";
import { bytes, count, duration, sentence, show } from "./format.js";
import { searchFor } from "./keys.js";
import { clearGraph, describe, drawGraph } from "./picture.js";

// In each direction. A picture with more is of no use.
const FEW_EDGES = 25;
const MANY_EDGES = 100;
const REFRESH_PAUSE = 2000;

/** @type {HTMLSelectElement} */
const depth = find("#depth");
const more = find("#more-edges");

/** @type {Graph | undefined} */
let graph;
let maxEdges = FEW_EDGES;
let latestRefresh = 0;
let timer = 0;

/** @param {Graph} graph */
function factsOf({ item }) {
  const facts = [
    item.state !== "evicted" && bytes(item.size),
    item.time_left_seconds === undefined ? "no expiry" : `${duration(item.time_left_seconds)} left`,
    count(item.dependencies?.direct_count ?? 0, "dependency", "dependencies"),
    count(item.dependents?.direct_count ?? 0, "dependent"),
    `version ${item.version}`,
  ];
  const lease = item.leased && "someone holds a lease to fill it";
  return [...(item.state === "absent" ? [] : facts), lease].filter(Boolean).join(" · ");
}

/**
 * The key's cause of death, and the cause at the end of its chain of culprits.
 * @param {Graph} graph
 */
function causesOf(graph) {
  const chain = new Set([graph.nodes.get(graph.key)]);
  for (const node of chain) chain.add(graph.nodes.get(culpritOf(node) ?? graph.key));
  const [first, ...rest] = chain;
  if (!first || first.state === "live") return [];
  const age = first.reason?.age_seconds ?? 0;
  const lines = [
    html("p", {}, `Why: ${describe(first, graph).why}${age >= 1 ? ` at least ${duration(age)} ago` : ""}.`),
  ];
  const last = rest.at(-1);
  if (last && !culpritOf(last)) {
    const { word, why } = describe(last, graph);
    const link = html("a", { href: linkTo(last.key) }, html("bdi", {}, show(last.key)));
    lines.push(html("p", {}, "It began with ", link, `, which is ${word}: ${why}.`));
  }
  return lines;
}

/** @param {Graph} graph */
function showDetails(graph) {
  const { key, item } = graph;
  const { word } = describe({ key, ...item }, graph);
  const tags = item.tags.map((tag) => {
    const button = html("button", { class: "name", title: `List the keys tagged ${show(tag)}` }, show(tag));
    button.onclick = () => searchFor({ prefix: "", tag });
    return button;
  });
  update(
    find("#details"),
    html(
      "h3",
      {},
      html("span", { class: key.length > 80 ? "name long" : "name" }, show(key)),
      html("span", { class: `badge ${word}` }, word),
    ),
    ...causesOf(graph),
    html("p", { class: "muted" }, factsOf(graph)),
    tags.length > 0 && html("p", { class: "tags" }, html("span", { class: "muted" }, "Tags"), ...tags),
  );
}

/** @param {Graph} graph */
function showCut({ key, item, cut }) {
  /** @type {(relatives: Relatives | undefined, noun: string, plural?: string) => string | false} */
  const note = (relatives, noun, plural = `${noun}s`) => {
    if (!relatives?.cut) return false;
    const direct = relatives.listed.filter(({ via }) => via === key).length;
    const missing = relatives.direct_count - direct;
    return missing > 0 ? count(missing, `direct ${noun}`, `direct ${plural}`) : `some further ${plural}`;
  };
  const notes = [
    note(item.dependencies, "dependency", "dependencies"),
    note(item.dependents, "dependent"),
    cut && "some keys beyond these",
  ].filter(Boolean);
  update(find("#cut"), notes.length > 0 && `Not shown: ${notes.join(", ")}.`);
  const full = [item.dependencies, item.dependents].some((each) => each?.cut && each.listed.length >= maxEdges);
  more.hidden = maxEdges === MANY_EDGES || !(full || cut);
}

function clear() {
  graph = undefined;
  update(find("#details"));
  update(find("#cut"));
  more.hidden = true;
  clearGraph();
}

async function refresh() {
  clearTimeout(timer);
  const number = ++latestRefresh;
  const key = chosenKey();
  try {
    const next = key ? await explore(key, { depth: Number(depth.value), maxEdges }, graph) : undefined;
    if (number !== latestRefresh) return;
    update(find("#graph-error"));
    if (!next) return clear();
    graph = next;
    showDetails(graph);
    showCut(graph);
    drawGraph(graph);
  } catch (error) {
    if (number !== latestRefresh) return;
    if (graph?.key !== key) clear();
    update(find("#graph-error"), `${graph ? "This picture may be out of date. " : ""}${sentence(error)}`);
  }
  if (!document.hidden) timer = setTimeout(refresh, REFRESH_PAUSE);
}

export function showChosenKey() {
  maxEdges = FEW_EDGES;
  refresh();
}

more.onclick = () => {
  maxEdges = MANY_EDGES;
  refresh();
};
depth.onchange = refresh;
document.addEventListener("visibilitychange", refresh);
