// The hit ratio, the memory and the deaths, from the differences between samples.

/** @import {Sample, Stats} from "./api.js" */
import { find, html, update } from "./dom.js";
import { brief, bytes, clock, count } from "./format.js";
import { Plot } from "./plot.js";

const MINUTE = 60_000;
const LONGEST_SPAN = 5 * MINUTE;
const SPAN_STEP = 10_000;
const CAUSES = [
  { field: "by_tag", label: "tag", color: "#4f7fe8" },
  { field: "by_namespace", label: "namespace", color: "#9a6fdb" },
  { field: "by_dependency", label: "dependency", color: "#2fb0a6" },
  { field: "expired", label: "expired", color: "#e8b339" },
  { field: "evicted", label: "evicted", color: "#e0566b" },
  { field: "overwritten", label: "overwritten", color: "#a3adbf" },
  { field: "deleted", label: "deleted", color: "#a8763e" },
  { field: "by_flush", label: "flush", color: "#e58ac9" },
];

/**
 * @typedef {{seconds: number, reads: number, hits: number, sets: number, deaths: number[]}} Change
 * @typedef {{time: number, since: number, stats?: Stats, change?: Change}} Point
 */

/** @type {Point[]} */
let points = [];
/** @type {number | undefined} The time under the pointer. */
let pointed;

/** @param {number[]} numbers */
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** @param {Stats} stats */
export const answeringMember = (stats) => stats.cluster?.members.find((member) => member.answering)?.address;

/**
 * Nothing across an outage, a restart or a change of member, since the counters are then unrelated.
 * @param {Stats | undefined} before
 * @param {Stats | undefined} after
 * @returns {Change | undefined}
 */
function changeBetween(before, after) {
  if (!before || !after || answeringMember(before) !== answeringMember(after)) return undefined;
  const seconds = after.uptime_seconds - before.uptime_seconds;
  const hits = after.hits - before.hits;
  const misses = after.misses - before.misses;
  const sets = after.sets - before.sets;
  const deaths = CAUSES.map(({ field }) => (after.deaths[field] ?? 0) - (before.deaths[field] ?? 0));
  if (seconds <= 0 || Math.min(hits, misses, sets, ...deaths) < 0) return undefined;
  return { seconds, reads: hits + misses, hits, sets, deaths };
}

/** @param {Change | undefined} change */
const hitRatio = (change) => (change?.reads ? change.hits / change.reads : undefined);

/** @param {Change | undefined} change */
const deathRate = (change) => (change ? sum(change.deaths) / change.seconds : 0);

/**
 * A number at least as large, whose half is round too.
 * @param {number} value
 */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return unit * ([2, 4, 6, 10].find((step) => step * unit >= value) ?? 10);
}

/**
 * Writes a chart's headline and its axes.
 * @param {string} id
 * @param {{figure?: string, note?: string, top: number, label: (value: number) => string}} chart
 */
function begin(id, { figure, note, top, label }) {
  const end = points.at(-1)?.time ?? Date.now();
  const span = Math.max(MINUTE, Math.ceil((end - (points[0]?.time ?? end)) / SPAN_STEP) * SPAN_STEP);
  const when = pointed === undefined ? "" : ` · at ${clock(pointed)}`;
  update(find(`#${id} .reading`), html("strong", {}, figure ?? "–"), ` ${note ?? "no figures"}${when}`);
  /** @type {SVGElement} */
  const element = find(`#${id} svg`);
  const plot = new Plot(element, { end, span, top, label });
  if (pointed !== undefined) plot.cursor(pointed);
  element.onpointermove = (event) => pointAt(plot.timeAt(event.clientX - element.getBoundingClientRect().left));
  element.onpointerleave = () => pointAt(undefined);
  return plot;
}

/** @param {Change | undefined} change */
function drawHits(change) {
  const ratio = hitRatio(change);
  begin("hits", {
    figure: ratio === undefined ? undefined : `${(100 * ratio).toFixed(1)}%`,
    note: change && `${brief(change.reads / change.seconds)} reads/s · ${brief(change.sets / change.seconds)} sets/s`,
    top: 1,
    label: (value) => `${100 * value}%`,
  }).line(points.map((point) => ({ time: point.time, value: hitRatio(point.change) })));
}

/** @param {Stats | undefined} stats */
function drawMemory(stats) {
  const sizes = points.flatMap(({ stats }) => (stats ? [stats.memory_bytes, stats.memory_limit_bytes] : []));
  begin("memory", {
    figure: stats && bytes(stats.memory_bytes),
    note: stats && `of ${bytes(stats.memory_limit_bytes)} · ${count(stats.items, "item")}`,
    top: Math.max(2, ...sizes),
    label: bytes,
  }).line(points.map((point) => ({ time: point.time, value: point.stats?.memory_bytes })));
}

/** @param {Change | undefined} change */
function drawDeaths(change) {
  const plot = begin("deaths", {
    figure: change && brief(deathRate(change)),
    note: change && "a second",
    top: roundUp(Math.max(0, ...points.map((point) => deathRate(point.change)))),
    label: brief,
  });
  const legend = CAUSES.map(({ label, color }, index) => {
    const bars = points.flatMap(({ since, time, change }) => {
      if (!change?.deaths[index]) return [];
      const low = sum(change.deaths.slice(0, index)) / change.seconds;
      return [{ from: since, to: time, low, high: low + change.deaths[index] / change.seconds }];
    });
    plot.bars(bars, color);
    const counted = pointed === undefined ? points.map((point) => point.change) : [change];
    const total = sum(counted.map((each) => each?.deaths[index] ?? 0));
    const item = html("li", { class: total === 0 && "muted" }, label, html("span", {}, ` ${brief(total)}`));
    item.style.setProperty("--hue", color);
    return item;
  });
  update(find("#causes"), ...legend);
}

function draw() {
  const point = points.find(({ time }) => time === pointed) ?? points.at(-1);
  drawHits(point?.change);
  drawMemory(point?.stats);
  drawDeaths(point?.change);
}

/** @param {number | undefined} time */
function pointAt(time) {
  pointed = time === undefined ? undefined : points.find((point) => point.time >= time)?.time;
  draw();
}

/** @param {Sample[]} samples */
export function addSamples(samples) {
  for (const { time, stats } of samples) {
    const last = points.at(-1);
    points.push({ time, since: last?.time ?? time, stats, change: changeBetween(last?.stats, stats) });
  }
  const start = (points.at(-1)?.time ?? 0) - LONGEST_SPAN;
  points = points.filter((point) => point.time >= start);
  if (pointed !== undefined && pointed < start) pointed = undefined;
  draw();
}

new ResizeObserver(draw).observe(find("#charts"));
