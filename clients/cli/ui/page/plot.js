// Draws values over time in an SVG element.

import { svg } from "./dom.js";
import { duration } from "./format.js";

const LEFT = 50;
const TOP = 6;
const BOTTOM = 18;

export class Plot {
  /**
   * Clears `element`, and draws the axes.
   * @param {SVGElement} element
   * @param {{end: number, span: number, top: number, label: (value: number) => string}} axes Times in milliseconds.
   */
  constructor(element, axes) {
    this.element = element;
    this.axes = axes;
    this.right = element.clientWidth - 1;
    this.floor = element.clientHeight - BOTTOM;
    element.replaceChildren();
    for (const share of [0, 0.5, 1]) {
      const y = Math.round(this.y(share * axes.top)) + 0.5;
      element.append(
        svg("path", { class: "grid", d: `M${LEFT} ${y}H${this.right}` }),
        svg("text", { x: LEFT - 6, y: y + 3, "text-anchor": "end" }, axes.label(share * axes.top)),
      );
    }
    element.append(
      svg("text", { x: LEFT, y: this.floor + 14 }, `${duration(axes.span / 1000)} ago`),
      svg("text", { x: this.right, y: this.floor + 14, "text-anchor": "end" }, "now"),
    );
  }

  /** @param {number} time */
  x(time) {
    return Math.max(LEFT, this.right - ((this.axes.end - time) / this.axes.span) * (this.right - LEFT));
  }

  /** @param {number} value */
  y(value) {
    return this.floor - (value / this.axes.top) * (this.floor - TOP);
  }

  /** @param {number} x */
  timeAt(x) {
    return this.axes.end - ((this.right - x) / (this.right - LEFT)) * this.axes.span;
  }

  /** @param {{time: number, value: number | undefined}[]} points The line breaks where there is no value. */
  line(points) {
    /** @type {[number, number][][]} */
    const runs = [[]];
    for (const { time, value } of points) {
      if (value === undefined) runs.push([]);
      else runs.at(-1)?.push([this.x(time), this.y(value)]);
    }
    for (const run of runs) {
      if (!run[0]) continue;
      const path = `M${run.join("L")}h0`;
      this.element.append(
        svg("path", { class: "area", d: `${path}V${this.floor}H${run[0][0]}Z` }),
        svg("path", { class: "curve", d: path }),
      );
    }
  }

  /**
   * @param {{from: number, to: number, low: number, high: number}[]} bars
   * @param {string} color
   */
  bars(bars, color) {
    const boxes = bars.map(({ from, to, low, high }) => {
      const gap = this.x(to) - this.x(from) > 4 ? 1 : 0;
      return `M${this.x(from) + gap} ${this.y(low)}V${this.y(high)}H${this.x(to)}V${this.y(low)}Z`;
    });
    this.element.append(svg("path", { fill: color, d: boxes.join("") }));
  }

  /** @param {number} time */
  cursor(time) {
    this.element.append(svg("path", { class: "cursor", d: `M${this.x(time)} ${TOP}V${this.floor}` }));
  }
}
