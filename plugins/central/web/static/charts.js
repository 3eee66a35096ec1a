// The score's trend, and the frame that every chart with axes is drawn in.

import { site } from "./api.js";
import { redraw, svg } from "./dom.js";
import { DAY_S, HOUR_S, shortDay, ticks } from "./time.js";

export const point = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;

/** Linear scales for a box of pixels, with a grid and labels. `xTicks` and `yTicks` are [value, text] pairs. */
export function frame(box, [startS, endS], [low, high], xTicks, yTicks, margin = {}) {
  const { left = 38, right = 10, top = 10, bottom = 22 } = margin;
  const [width, height] = [box.clientWidth, box.clientHeight];
  const x = (timeS) => left + ((timeS - startS) / (endS - startS)) * (width - left - right);
  const y = (value) => height - bottom - ((Math.max(low, Math.min(high, value)) - low) / (high - low)) * (height - top - bottom);
  const lines = [
    ...xTicks.map(([timeS]) => `M${point(x(timeS), y(low))}V${top}`),
    ...yTicks.map(([value]) => `M${point(left, y(value))}H${x(endS)}`),
  ];
  const grid = [
    svg("path.grid", { d: lines.join("") }),
    xTicks.map(([timeS, text]) => x(timeS) < width - 20 && svg("text.under", { x: x(timeS), y: height - 5 }, text)),
    yTicks.map(([value, text]) => svg("text.beside", { x: left - 6, y: y(value) + 4 }, text)),
  ];
  const draw = (label, ...marks) => svg("svg.chart", { width, height, role: "img", "aria-label": label }, grid, marks);
  return { x, y, draw, timeAt: (pixel) => startS + ((pixel - left) / (width - left - right)) * (endS - startS) };
}

/** A range that holds `low` to `high` and ends on round numbers, with its ticks. */
export function roundRange(low, high, most = 4) {
  const span = Math.max(high - low, Math.abs(high) * 0.02) || 1;
  const power = 10 ** Math.floor(Math.log10(span / most));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((each) => span / each <= most);
  const first = Math.floor(low / step);
  const last = Math.max(Math.ceil(high / step), first + 1);
  const values = Array.from({ length: last - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(10)));
  return [[values[0], values.at(-1)], values.map((value) => [value, String(value)])];
}

/** A bar for each hour, and a mark on the axis for each hour of the stay that has no score. */
function bars({ values, first }, x, y, gapMark) {
  const { elevated, axis_max } = site.unit.models[0];
  const paths = { usual: "", elevated: "", gap: "", over: "" };
  values.forEach((value, index) => {
    const [from, to] = [x(index), x(index + 1)];
    if (value == null) {
      if (index >= first) paths.gap += gapMark((from + to) / 2);
      return;
    }
    const right = to - from > 4 ? to - 1 : to;
    const top = Math.min(y(value), y(0) - 1);
    paths[elevated != null && value >= elevated ? "elevated" : "usual"] += `M${point(from, y(0))}V${top.toFixed(1)}H${right.toFixed(1)}V${y(0)}Z`;
    if (value > axis_max) paths.over += `M${point(from, top - 2)}L${point((from + right) / 2, top - 8)}L${point(right, top - 2)}Z`;
  });
  return [
    Object.entries(paths).map(([kind, d]) => d && svg(`path.${kind}`, { d })),
    elevated != null && svg("path.level", { d: `M${point(x(0), y(elevated))}H${x(values.length)}` }),
  ];
}

export function sparkline(trend) {
  const { axis_max } = site.unit.models[0];
  const hours = trend.values.length;
  const y = (value) => 92 - 92 * Math.max(0, Math.min(1, value / axis_max));
  const attributes = { viewBox: `0 0 ${hours} 100`, preserveAspectRatio: "none", role: "img", "aria-label": `Trend of ${hours / 24} days` };
  const axis = svg("path.grid", { d: `M0 92H${hours}` });
  return svg("svg.chart.spark", attributes, axis, bars(trend, (index) => index, y, (at) => `M${at} 93v7`));
}

const trendFrames = new WeakMap();

/** The trend with its axes. Each bar spans the hour for which its score stood. */
export function drawTrend(box, trend, cursorS = null) {
  redraw(box, [trend, cursorS, box.clientWidth, box.clientHeight], () => {
    const { axis_max, elevated, label } = site.unit.models[0];
    const endS = trend.end_s + HOUR_S;
    const startS = endS - trend.values.length * HOUR_S;
    const every = Math.ceil((60 * trend.values.length) / 24 / Math.max(box.clientWidth - 48, 60));
    const days = ticks(startS, endS, DAY_S).map((timeS, index) => [timeS, index % every ? "" : shortDay(timeS)]);
    const levels = box.clientHeight > 130 ? roundRange(0, axis_max, 5)[1] : [0, elevated, axis_max].map((value) => [value, String(value)]);
    const plot = frame(box, [startS, endS], [0, axis_max], days, levels.filter(([value]) => value != null && value <= axis_max), { left: 30 });
    trendFrames.set(box, plot);
    const cross = (at) => `M${point(at - 3, plot.y(0) - 8)}l6 6m0 -6l-6 6`;
    const at = cursorS != null && plot.x(cursorS + HOUR_S / 2 - ((cursorS - startS) % HOUR_S));
    return plot.draw(
      `Trend of the ${label}`,
      bars(trend, (index) => plot.x(startS + index * HOUR_S), plot.y, cross),
      at && svg("path.cursor", { d: `M${point(at, plot.y(0))}V8m-6 -8h12l-6 8Z` }),
    );
  });
}

export const trendTimeAt = (box, event) => trendFrames.get(box)?.timeAt(event.clientX - box.getBoundingClientRect().left);
