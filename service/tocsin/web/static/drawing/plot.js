// uPlot as an element that follows its width and the colour scheme, and cleans up after itself.

import { el } from "./dom.js";
import { sayNumber } from "./format.js";

const DARK = matchMedia("(prefers-color-scheme: dark)");
const FONT = "12px system-ui, sans-serif";
const AXIS_WIDTH = 60;

class Plot extends HTMLElement {
  #resizing = new ResizeObserver(() => requestAnimationFrame(() => this.#fit()));
  #repaint = () => this.chart.redraw(false, true);

  connectedCallback() {
    const frame = { width: this.clientWidth, legend: { show: false }, padding: [10, 26, 0, 0] };
    this.chart = new uPlot({ ...frame, ...this.options }, this.data, this);
    this.#resizing.observe(this);
    DARK.addEventListener("change", this.#repaint);
  }

  disconnectedCallback() {
    this.#resizing.disconnect();
    DARK.removeEventListener("change", this.#repaint);
    this.chart.destroy();
    this.chart = null;
  }

  #fit() {
    const width = this.clientWidth;
    if (this.chart && width && width !== this.chart.width) {
      this.chart.setSize({ width, height: this.options.height });
    }
  }

  show(data) {
    this.data = data;
    this.chart?.setData(data);
  }
}
customElements.define("tocsin-plot", Plot);

export function plot(description, options, data) {
  const node = el("tocsin-plot", { role: "img", "aria-label": description });
  return Object.assign(node, { options, data });
}

/** A function, as uPlot then asks for the colour whenever it draws. */
export function colour(name) {
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

export function axis(more) {
  return {
    font: FONT,
    labelFont: FONT,
    labelSize: 20,
    size: 30,
    stroke: colour("muted"),
    grid: { stroke: colour("grid"), width: 1 },
    ticks: { show: false },
    values: (_, splits) => sayTicks(splits),
    ...more,
  };
}

export function valueAxis(more) {
  return axis({ size: AXIS_WIDTH, space: 36, ...more });
}

/** Ticks that are too close to tell apart are given as steps from the first. */
function sayTicks(splits) {
  const said = splits.map((each) => (each == null ? "" : sayNumber(each)));
  const alike = said.some((text, at) => text && text === said[at - 1]);
  return alike
    ? splits.map((each, at) => (at ? `+${sayNumber(each - splits[0])}` : `≈${said[0]}`))
    : said;
}

/** A line, with a dot for each value that has no neighbour to be joined to. */
export function line(name, more) {
  function alone(chart, which) {
    const values = chart.data[which];
    const isAlone = (at) => values[at] != null && values[at - 1] == null && values[at + 1] == null;
    return [...values.keys()].filter(isAlone);
  }
  const points = { show: false, filter: alone, size: 4, width: 0, fill: colour(name) };
  return { stroke: colour(name), width: 1.5, points, ...more };
}

/** An edge of a band. */
export function edge() {
  return { stroke: "transparent", width: 1, points: { show: false } };
}

export function key(kind, text, value) {
  return el("span.key", el(`i.swatch.${kind}`), text, value != null && el("b", value));
}
