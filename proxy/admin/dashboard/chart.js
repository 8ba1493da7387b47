// A chart over time. Its legend gives the latest values, or those under the pointer or arrow keys.

import {html, svg} from "./dom.js";
import {clock, day} from "./format.js";

const MARGIN = {left: 62, right: 6, top: 8, bottom: 20};
const SHORTEST_MS = 60000, DAY_MS = 86400000;

// A scale has the values of its grid lines, and places a value between 0 and 1.

export function linearScale(values, base = 10) {
  const most = Math.max(2, ...values);
  const unit = base === 10 ? 1 : base ** Math.floor(Math.log(most) / Math.log(base));
  const power = unit * 10 ** Math.floor(Math.log10(most / unit));
  const top = power * [1, 2, 4, 6, 8, 10].find(factor => power * factor >= most);
  return gridTo(top === 1000 * unit && base !== 10 ? base * unit : top);
}

export const gridTo = top => ({ticks: [0, top / 2, top], place: value => value / top});

export function logScale(values) {
  const low = Math.floor(Math.log10(Math.max(1, Math.min(100, ...values))));
  const steps = Math.ceil((Math.log10(Math.max(1000, ...values)) - low) / 2);
  return {
    ticks: Array.from({length: steps + 1}, (_, step) => 10 ** (low + 2 * step)),
    place: value => Math.max(0, Math.log10(value) - low) / (2 * steps),
  };
}

// Splits [x, y] pairs at the gaps, which are null.
function runsOf(places) {
  const runs = [[]];
  for (const place of places) {
    if (place) runs.at(-1).push(place);
    else runs.push([]);
  }
  return runs.filter(run => run.length > 0);
}

export class Chart {
  #history = {points: [], span_ms: 1, now_ms: 1};
  #chosen = null; // the time of the point that is being looked at

  // Each of `series` has a label, a style, and a function from a point to its value or null.
  constructor(card, {series, format, scale = linearScale}) {
    Object.assign(this, {series, format, scale});
    this.legend = html("ul", {class: "legend", id: `${card.id}-legend`});
    this.plot = svg("svg", {
      class: "plot", tabindex: 0, role: "img", "aria-describedby": this.legend.id,
      "aria-label": `${card.textContent} over time. The left and right arrows move through it.`,
    });
    card.append(this.legend, this.plot);

    this.plot.addEventListener("pointermove", event => this.#point(event));
    this.plot.addEventListener("keydown", event => this.#press(event));
    for (const name of ["pointerleave", "blur"])
      this.plot.addEventListener(name, () => this.#choose(null));
    new ResizeObserver(() => this.#draw()).observe(card);
  }

  // A server that is younger than the span fills the width with what it has.
  show({points, span_ms, now_ms}) {
    const known = now_ms - (points[0]?.time_ms ?? now_ms);
    this.#history = {points, now_ms, span_ms: Math.min(span_ms, Math.max(SHORTEST_MS, known))};
    this.#draw();
  }

  #choose(time) {
    this.#chosen = time;
    this.#draw();
  }

  #index() {
    const {points} = this.#history;
    const index = this.#chosen === null ? -1 : points.findIndex(p => p.time_ms >= this.#chosen);
    return index < 0 ? points.length - 1 : index;
  }

  #point(event) {
    const {left, width} = this.plot.getBoundingClientRect();
    const fraction = (event.clientX - left - MARGIN.left) / (width - MARGIN.left - MARGIN.right);
    this.#choose(this.#history.now_ms - this.#history.span_ms * (1 - fraction));
  }

  #press(event) {
    const {points} = this.#history;
    const index = this.#index();
    const moves = {ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: points.length - 1};
    if (!(event.key in moves)) return;
    event.preventDefault();
    this.#choose(points[moves[event.key]]?.time_ms ?? this.#chosen);
  }

  #draw() {
    const {points, span_ms, now_ms} = this.#history;
    const {width, height} = this.plot.getBoundingClientRect();
    const values = this.series.flatMap(series => points.map(series.value));
    const scale = this.scale(values.filter(value => value !== null));
    const right = width - MARGIN.right, floor = height - MARGIN.bottom;
    const frame = {
      right, floor, height,
      x: time => Math.max(MARGIN.left, right - (now_ms - time) / span_ms * (right - MARGIN.left)),
      y: value => floor - scale.place(value) * (floor - MARGIN.top),
    };
    const point = points[this.#index()];
    this.plot.replaceChildren(
      ...scale.ticks.flatMap(tick => this.#gridLine(frame, tick)),
      ...this.series.map(series => this.#curve(frame, series)),
      ...(point && this.#chosen !== null ? this.#cursor(frame, point) : this.#times(frame)));
    this.legend.setAttribute("aria-live", this.#chosen === null ? "off" : "polite");
    this.legend.replaceChildren(...this.series.map(({label, style, value}) => html(
      "li", {class: style}, label,
      html("b", {}, point && value(point) !== null ? this.format(value(point)) : "–"))));
  }

  #gridLine({right, y}, tick) {
    const level = Math.round(y(tick)) + 0.5;
    return [
      svg("path", {class: "grid", d: `M${MARGIN.left},${level}H${right}`}),
      svg("text", {x: MARGIN.left - 6, y: level + 4, "text-anchor": "end"}, this.format(tick)),
    ];
  }

  #curve({x, y, floor}, {style, value}) {
    const {points, span_ms} = this.#history;
    const followsOutage = (point, index) =>
      index > 0 && point.time_ms - point.duration_ms - points[index - 1].time_ms > span_ms / 100;
    const runs = runsOf(points.flatMap((point, index) => [
      ...followsOutage(point, index) ? [null] : [],
      value(point) === null ? null : [x(point.time_ms), y(value(point))]]));
    const outline = run => `M${run.join("L")}h0`; // a run of one shows as a dot
    const area = run => `${outline(run)}V${floor}H${run[0][0]}Z`;
    return svg("g", {class: style},
      svg("path", {class: "fill", d: style.includes("area") ? runs.map(area).join("") : ""}),
      svg("path", {class: "line", d: runs.map(outline).join("")}));
  }

  #times({x, height}) {
    const {points, span_ms, now_ms} = this.#history;
    return points.length === 0 ? [] : [[1, "start"], [0.5, "middle"], [0, "end"]].map(
      ([back, anchor]) => svg(
        "text", {x: x(now_ms - back * span_ms), y: height - 4, "text-anchor": anchor},
        back === 0 ? "now" : this.#name(now_ms - back * span_ms, span_ms < 5 * SHORTEST_MS)));
  }

  #name(time, withSeconds) {
    return this.#history.span_ms > 2 * DAY_MS ? day(time) : clock(time, withSeconds);
  }

  #cursor({x, y, right, floor, height}, point) {
    const at = x(point.time_ms);
    return [
      svg("path", {class: "cursor", d: `M${at},${MARGIN.top}V${floor}`}),
      svg("text", {class: "moment", x: Math.min(at, right - 24), y: height - 4,
        "text-anchor": "middle"}, this.#name(point.time_ms, true)),
      ...this.series.filter(({value}) => value(point) !== null).map(({style, value}) =>
        svg("circle", {class: `dot ${style}`, cx: at, cy: y(value(point)), r: 3})),
    ];
  }
}
