// Charts are drawn at their size on the screen, so that their text is readable at any width.

function shape(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return element;
}

const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);
const rule = (x1, y1, x2, y2) => shape("line", { class: "grid", x1, y1, x2, y2 });
const trace = (points) => shape("polyline", { class: "trace", points: points.join(" ") });
const scale = (from, to, start, end) => (value) =>
  start + ((value - from) / (to - from || 1)) * (end - start);

// The axis is linear inside the band and logarithmic outside it: a band of 0.05 K would
// otherwise vanish beside a move of 20 K.
export function drawSettling(svg, { points, target_c, band_k }) {
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, top, bottom] = [62, Math.max(width - 8, 62), 8, height - 22];
  const unit_k = Math.max(band_k, 0.001);
  const squeeze = (off_k) => Math.asinh(off_k / unit_k);
  const offs_k = points.map(([, temperature_c]) => temperature_c - target_c);
  const [low, high] = [Math.min(-3 * unit_k, ...offs_k), Math.max(3 * unit_k, ...offs_k)];
  const up = scale(squeeze(low), squeeze(high), bottom, top);
  const y = (off_k) => up(squeeze(off_k));
  const start_s = points[0][0];
  const span_s = Math.max(points.at(-1)[0] - start_s, 10);
  const x = scale(0, span_s, left, right);

  const band = { x: left, y: y(band_k), width: right - left, height: y(-band_k) - y(band_k) };
  const parts = [shape("rect", { class: "band", ...band }), rule(left, y(0), right, y(0))];
  const decades_k = [0.01, 0.1, 1, 10, 100].filter((off_k) => off_k >= 4 * unit_k);
  for (const off_k of [unit_k, ...decades_k].flatMap((size_k) => [size_k, -size_k])) {
    if (off_k < low || off_k > high) continue;
    const words = `${off_k > 0 ? "+" : "−"}${+Math.abs(off_k).toPrecision(3)} K`;
    parts.push(rule(left, y(off_k), right, y(off_k)), label(left - 6, y(off_k) + 4, "end", words));
  }
  const steps_s = [5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600];
  const step_s = steps_s.find((s) => x(s) - left > 64) ?? 3600 * Math.ceil(span_s / 14400);
  for (let at_s = 0; x(at_s) < width - 22; at_s += step_s) {
    parts.push(label(x(at_s), height - 4, "middle", step_s < 60 ? `${at_s} s` : `${at_s / 60} min`));
  }
  const line = points.map(([time_s], index) => [x(time_s - start_s), y(offs_k[index])]);
  const [cx, cy] = line.at(-1);
  svg.replaceChildren(...parts, trace(line), shape("circle", { class: "mark", cx, cy, r: 4 }));
}

// Heights are logarithmic, so that a small hot source shows beside its background.
export function drawHistogram(svg, { histogram, full_scale_dn }) {
  const { width, height } = svg.getBoundingClientRect();
  const floor = height - 18;
  const tall = scale(0, Math.log1p(Math.max(...histogram)), 0, floor);
  const wide = width / histogram.length;
  const bars = histogram.map((count, bin) => {
    const size = tall(Math.log1p(count));
    const kind = bin === histogram.length - 1 ? "top" : "mark";
    return shape("rect", { class: kind, x: bin * wide, y: floor - size, width: wide, height: size });
  });
  svg.replaceChildren(
    rule(0, floor, width, floor),
    ...bars,
    label(0, height - 3, "start", "0"),
    label(width / 2, height - 3, "middle", "pixels, on a log scale"),
    label(width, height - 3, "end", `${full_scale_dn} DN`),
  );
}

export function drawFocus(svg, values, slots, best) {
  const { width, height } = svg.getBoundingClientRect();
  const [x, y] = [scale(0, slots - 1, 0, width), scale(0, best, height - 2, 2)];
  svg.replaceChildren(
    rule(0, y(best), width, y(best)),
    rule(0, y(0), width, y(0)),
    trace(values.map((value, index) => [x(index), y(value)])),
  );
}
