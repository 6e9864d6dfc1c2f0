// Draws a graph: links for the keys, over an SVG of the arrows. dagre places them, and sees only numbers.

/** @import {Edge, Graph, GraphNode} from "./explore.js" */
import { find, html, linkTo, svg } from "./dom.js";
import { show } from "./format.js";

// Below this, scrolling beats shrinking.
const SMALLEST_SCALE = 0.75;
const MARGIN = 16;

/** @typedef {{x: number, y: number, width: number, height: number}} Box `x` and `y` are its centre. */

const picture = find("#picture");
let drawn = { key: "", signature: "" };
let fit = () => {};

/**
 * A word for the state, which is also its CSS class, and why the key is in it.
 * @param {GraphNode} node
 * @param {Graph} graph
 */
export function describe({ key, state, reason }, graph) {
  const blamed = graph.edges.some((edge) => edge.blamed && edge.to === key);
  if (state === "live") return { word: state, why: blamed ? "it has been written since" : "" };
  if (reason)
    return { word: reason.cause === "evicted" ? "evicted" : state.replace("absent", "dead"), why: reason.text };
  const forgotten = blamed ? "the server no longer remembers why" : "it was never stored, or ended too long ago";
  return { word: state, why: forgotten };
}

/**
 * @param {GraphNode} node
 * @param {Graph} graph
 */
function linkOf(node, graph) {
  const { word, why } = describe(node, graph);
  return html(
    "a",
    {
      class: `node ${word}`,
      href: linkTo(node.key),
      title: `${show(node.key)}\n${word}${why && `: ${why}`}`,
      "aria-current": node.key === graph.key && "true",
    },
    html("span", { class: "name" }, show(node.key)),
    why !== "" && html("small", {}, html("b", {}, word), `: ${why}`),
    node.cut === true && html("small", {}, "has more edges…"),
  );
}

/**
 * @param {{width: number, height: number}[]} sizes
 * @param {number[][]} pairs Of indexes into `sizes`.
 * @param {number} gap Between columns.
 * @returns {{width: number, height: number, boxes: Box[], routes: Box[][]}} A route has an arrow's two ends, and a
 *   box for its passage through each column between them.
 */
function layOut(sizes, pairs, gap) {
  const { dagre } = /** @type {any} */ (globalThis);
  const layout = new dagre.graphlib.Graph();
  layout.setGraph({ rankdir: "LR", nodesep: 10, edgesep: 6, ranksep: gap, marginx: MARGIN, marginy: MARGIN });
  for (const [index, size] of sizes.entries()) layout.setNode(`n${index}`, { ...size });
  for (const [from, to] of pairs) layout.setEdge(`n${from}`, `n${to}`, {});
  dagre.layout(layout);

  /** @type {Box[]} */
  const placed = sizes.map((_, index) => layout.node(`n${index}`));
  /** @type {(box: Box) => Box} All in a column are equally wide, so that no arrow passes behind a key. */
  const widen = (box) => ({
    ...box,
    width: Math.max(0, ...placed.filter(({ x }) => Math.abs(x - box.x) < 1).map(({ width }) => width)),
  });
  const routes = pairs.map(([from, to]) => {
    /** @type {Box[]} */
    const points = layout.edge(`n${from}`, `n${to}`).points.slice(1, -1);
    const passages = points.map(widen).filter(({ width }) => width > 0);
    return [widen(layout.node(`n${from}`)), ...passages, widen(layout.node(`n${to}`))];
  });
  const boxes = placed.map(widen);
  return {
    width: MARGIN + Math.max(...boxes.map(({ x, width }) => x + width / 2)),
    height: MARGIN + Math.max(...[...boxes, ...routes.flat()].map(({ y, height = 0 }) => y + height / 2)),
    boxes,
    routes,
  };
}

/** @param {{width: number, height: number}} size */
const roomFor = ({ width, height }) => ({
  across: (picture.offsetWidth - 2) / width,
  down: (picture.offsetHeight - 2) / height,
});

/**
 * From left to right, unless that is too wide and top to bottom is not. The routes are then still those of its mirror
 * image in the diagonal.
 * @param {{width: number, height: number}[]} sizes
 * @param {number[][]} pairs
 */
function arrange(sizes, pairs) {
  const level = { ...layOut(sizes, pairs, 52), upright: false };
  if (roomFor(level).across >= SMALLEST_SCALE) return level;
  const mirrored = layOut(
    sizes.map(({ width, height }) => ({ width: height, height: width })),
    pairs,
    32,
  );
  const upright = {
    width: mirrored.height,
    height: mirrored.width,
    boxes: mirrored.boxes.map(({ x, y, width, height }) => ({ x: y, y: x, width: height, height: width })),
    routes: mirrored.routes,
    upright: true,
  };
  return roomFor(upright).across >= SMALLEST_SCALE ? upright : level;
}

/**
 * @param {Edge} edge
 * @param {Box[]} route
 */
function arrowOf({ former, blamed }, route) {
  let path = "";
  let head = "";
  route.reduce((from, to) => {
    // Deaths from different times can blame each other, and then one arrow runs backwards.
    const way = Math.sign(to.x - from.x);
    const start = from.x + (way * from.width) / 2;
    const end = to.x - (way * (to.width + 4)) / 2;
    const level = end - 6 * way;
    const middle = (start + level) / 2;
    path += `${path ? "L" : "M"}${start} ${from.y}C${middle} ${from.y} ${middle} ${to.y} ${level} ${to.y}H${end}`;
    head = `M${end - 5 * way} ${to.y - 4}l${5 * way} 4l${-5 * way} 4`;
    return to;
  });
  const kind = blamed ? " blamed" : former ? " former" : "";
  return svg("g", { class: `arrow${kind}` }, svg("path", { d: path }), svg("path", { d: head }));
}

/** @param {Graph} graph */
export function drawGraph(graph) {
  // In a fixed order, so that the same graph always looks the same.
  const nodes = [...graph.nodes.values()].sort((a, b) => a.key.localeCompare(b.key, "en", { numeric: true }));
  const keys = nodes.map(({ key }) => key);
  const edges = graph.edges
    .map((edge) => ({ edge, pair: /** @type {const} */ ([keys.indexOf(edge.from), keys.indexOf(edge.to)]) }))
    .sort((a, b) => a.pair[0] - b.pair[0] || a.pair[1] - b.pair[1]);
  const links = nodes.map((node) => linkOf(node, graph));
  const signature = JSON.stringify([links.map((link) => link.outerHTML), edges]);
  if (signature === drawn.signature) return;

  const focused = picture.contains(document.activeElement) && document.activeElement?.getAttribute("href");
  const { scrollLeft, scrollTop } = picture;
  const canvas = html("div", { class: "canvas" }, ...links);
  const frame = html("div", { class: "frame" }, canvas);
  picture.replaceChildren(frame);
  const { width, height, boxes, routes, upright } = arrange(
    links.map((link) => ({ width: link.offsetWidth + 1, height: link.offsetHeight })),
    edges.map(({ pair }) => [...pair]),
  );
  boxes.forEach((box, index) => {
    const place = { left: box.x - box.width / 2, top: box.y - box.height / 2, width: box.width, height: box.height };
    for (const [name, pixels] of Object.entries(place)) links[index]?.style.setProperty(name, `${pixels}px`);
  });
  const arrows = edges.map(({ edge }, index) => arrowOf(edge, routes[index] ?? []));
  canvas.prepend(
    svg(
      "svg",
      { width, height, "aria-hidden": "true" },
      svg("g", { transform: upright && "matrix(0 1 1 0 0 0)" }, ...arrows),
    ),
  );

  fit = () => {
    const { across, down } = roomFor({ width, height });
    const scale = Math.min(1, Math.max(across, SMALLEST_SCALE), down >= SMALLEST_SCALE ? down : 1);
    canvas.style.transform = `scale(${scale})`;
    frame.style.width = `${width * scale}px`;
    frame.style.height = `${height * scale}px`;
  };
  fit();
  picture.scrollTo(scrollLeft, scrollTop);
  const root = links[keys.indexOf(graph.key)];
  if (root && graph.key !== drawn.key) centre(root);
  if (focused) (links.find((link) => link.getAttribute("href") === focused) ?? root)?.focus({ preventScroll: true });
  drawn = { key: graph.key, signature };
}

/** @param {Element} link */
function centre(link) {
  const [inner, outer] = [link.getBoundingClientRect(), picture.getBoundingClientRect()];
  picture.scrollBy(
    (inner.left + inner.right - outer.left - outer.right) / 2,
    (inner.top + inner.bottom - outer.top - outer.bottom) / 2,
  );
}

const invitation = [...picture.childNodes];

export function clearGraph() {
  drawn = { key: "", signature: "" };
  picture.replaceChildren(...invitation);
}

new ResizeObserver(() => fit()).observe(picture);
