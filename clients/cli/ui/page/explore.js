// Collects the graph around a key. The server keeps no edges of a dead key, only its cause of death. So the
// edges of the dead are those that a cause names, and those that the previous look still saw.

/** @import {Inspection, Reason} from "./api.js" */
import { inspect } from "./api.js";

/**
 * @typedef {{key: string, state: string, version: number, reason?: Reason, cut?: boolean}} GraphNode `cut` is
 *   whether it has edges that are not shown.
 * @typedef {{from: string, to: string, former?: boolean, blamed?: boolean}} Edge `from` depends on `to`.
 * @typedef {{key: string, item: Inspection, nodes: Map<string, GraphNode>, edges: Edge[], cut: boolean}} Graph
 */

/** @param {GraphNode | undefined} node */
export const culpritOf = (node) => (node?.reason?.cause === "dependency" && node.reason.culprit) || undefined;

/**
 * The keys that `start` leads to, itself included, nearest first.
 * @param {string} start
 * @param {Edge[]} edges
 * @param {"from" | "to"} near
 * @param {"from" | "to"} far
 */
function reach(start, edges, near, far) {
  const keys = new Set([start]);
  for (const key of keys) {
    for (const edge of edges) if (edge[near] === key) keys.add(edge[far]);
  }
  return keys;
}

/** @type {(key: string, edges: Edge[]) => Set<string>} */
const lineage = (key, edges) => new Set([...reach(key, edges, "from", "to"), ...reach(key, edges, "to", "from")]);

/** @type {(key: string, item: Inspection) => GraphNode} */
const nodeOf = (key, { state, version, reason }) => ({ key, state, version, reason });

/**
 * Adds the causes of the nodes that are not live, and the keys in `further`, and then all that those causes blame.
 * @param {Map<string, GraphNode>} nodes
 * @param {Iterable<string>} further
 * @param {number} most How many keys to add.
 * @returns {Promise<boolean>} Whether that left some out.
 */
async function lookUp(nodes, further, most) {
  const asked = new Set();
  let added = 0;
  let wanted = [...nodes.keys(), ...further];
  while (wanted.length > 0) {
    const wave = [...new Set(wanted)]
      .filter((key) => !asked.has(key) && nodes.get(key)?.state !== "live")
      .filter((key) => nodes.has(key) || ++added <= most);
    for (const key of wave) asked.add(key);
    const found = await Promise.all(wave.map(async (key) => nodeOf(key, await inspect(key))));
    for (const node of found) nodes.set(node.key, { ...nodes.get(node.key), ...node });
    wanted = found.flatMap((node) => culpritOf(node) ?? []);
  }
  return added > most;
}

/**
 * The edges of `previous` that the server cannot list any more.
 * @param {Graph} previous
 * @param {Map<string, GraphNode>} nodes
 * @param {boolean} rootIsDead If so, it lists none, but a key that has kept its version has kept its edges.
 * @returns {Edge[]}
 */
function remembered(previous, nodes, rootIsDead) {
  return previous.edges.flatMap(({ from, to }) => {
    const node = nodes.get(from);
    if (node?.state === "absent") return [{ from, to, former: true }];
    return rootIsDead && node?.version === previous.nodes.get(from)?.version ? [{ from, to }] : [];
  });
}

/**
 * @param {string} key
 * @param {{depth: number, maxEdges: number}} limits `maxEdges` is for each direction.
 * @param {Graph | undefined} previous
 * @returns {Promise<Graph>}
 */
export async function explore(key, { depth, maxEdges }, previous) {
  const item = await inspect(key, depth, maxEdges);
  const dependencies = item.dependencies?.listed ?? [];
  const dependents = item.dependents?.listed ?? [];
  const nodes = new Map([[key, nodeOf(key, item)]]);
  for (const { key, state, version, cut } of [...dependencies, ...dependents]) {
    if (!nodes.has(key)) nodes.set(key, { key, state, version, cut });
  }
  const cut = await lookUp(nodes, lineage(key, previous?.edges ?? []), 2 * maxEdges);

  /** @type {Edge[]} The surest first. */
  const candidates = [
    ...dependencies.map(({ key, via }) => ({ from: via, to: key })),
    ...dependents.map(({ key, via }) => ({ from: key, to: via })),
    ...[...nodes.values()].map((node) => ({ from: node.key, to: culpritOf(node) ?? node.key, former: true })),
    ...(previous ? remembered(previous, nodes, item.state === "absent") : []),
  ];
  const edges = candidates
    .filter(({ from, to }) => from !== to && nodes.has(from) && nodes.has(to))
    .filter(({ from, to }, index, all) => all.findIndex((edge) => edge.from === from && edge.to === to) === index)
    .map((edge) => ({ ...edge, blamed: culpritOf(nodes.get(edge.from)) === edge.to }));

  const shown = lineage(key, edges);
  // A dead dependent may have been ended by a key that is no relative of this one.
  for (const each of shown) shown.add(edges.find((edge) => edge.blamed && edge.from === each)?.to ?? key);
  return {
    key,
    item,
    nodes: new Map([...nodes].filter(([each]) => shown.has(each))),
    edges: edges.filter(({ from, to }) => shown.has(from) && shown.has(to)),
    cut: cut && item.state !== "live",
  };
}
