// Curves against time, with a cursor that follows the pointer or the arrow keys.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5195", "#777777"];
const colourOf = (row) => COLOURS[row % COLOURS.length];
const brief = (x, digits = 6) => {
  const isPlain = x === 0 || (Math.abs(x) >= 1e-4 && Math.abs(x) < 1e7), rounded = Number(x.toPrecision(digits));
  return !Number.isFinite(x) ? "undefined" : isPlain ? String(rounded) : rounded.toExponential();
};

function ticks(low, high, count) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = unit * [1, 2, 5, 10].find((factor) => (high - low) / (factor * unit) <= count);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

class Chart {
  // `report` is told the index of the time under the cursor.
  constructor(svg, report) {
    Object.assign(this, { svg, report, index: Infinity });
    const follow = (event) => {
      const x = event.clientX - svg.getBoundingClientRect().left;
      this.point(Math.round(((x - this.left) / (this.right - this.left)) * (this.data?.t.length - 1)));
    };
    svg.onpointermove = svg.onpointerdown = follow;
    svg.onkeydown = (event) => {
      const move = { ArrowLeft: -1, ArrowRight: 1, PageDown: -20, PageUp: 20, Home: -1e9, End: 1e9 }[event.key];
      if (move) event.preventDefault(), this.point(this.index + move);
    };
    new ResizeObserver(() => this.data && this.draw(this.data)).observe(svg);
  }

  add(tag, attributes, words = "", parent = this.svg) {
    const node = parent.appendChild(document.createElementNS(this.svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = words;
    return node;
  }

  // A curve has a `row`, its values `y` and a `kind`. A series may leave the frame.
  draw(data) {
    const { t, curves, trusted } = (this.data = data), { width, height } = this.svg.getBoundingClientRect();
    const framed = curves.flatMap((curve) => (curve.kind === "series" ? [] : [...curve.y])).filter(Number.isFinite);
    const least = framed.reduce((a, b) => Math.min(a, b), 0), most = framed.reduce((a, b) => Math.max(a, b), 0);
    const margin = (most / 16 - least / 16) || 1, low = least && least - margin, high = most + margin;
    const levels = ticks(low, high, 7), top = 8, bottom = height - 26;
    this.left = 14 + 7 * Math.max(...levels.map((level) => brief(level).length));
    this.right = width - 22;
    this.x = (time) => this.left + ((this.right - this.left) * (time - t[0])) / (t.at(-1) - t[0]);
    this.y = (value) => bottom - (bottom - top) * Math.max(-9, Math.min(9, (value - low) / (high - low)));
    this.svg.replaceChildren();
    const band = { y: top, height: bottom - top + 1 }, x = this.x(trusted);
    if (trusted < t.at(-1)) this.add("rect", { class: "untrusted", ...band, x, width: this.right - x });
    for (const level of levels) {
      this.add("path", { class: "grid", d: `M${this.left},${this.y(level)}H${this.right}` });
      this.add("text", { x: this.left - 8, y: this.y(level) + 4, "text-anchor": "end" }, brief(level));
    }
    for (const time of ticks(t[0], t.at(-1), Math.max(6, width / 80)))
      this.add("text", { x: this.x(time), y: bottom + 19, "text-anchor": "middle" }, brief(time, 10));
    const frame = this.add("svg", { ...band, width, viewBox: `0 ${top} ${width} ${band.height}` });
    for (const { row, y, kind } of curves) {
      const step = (time, j) => `${Number.isFinite(y[j - 1]) ? "L" : "M"}${this.x(time)},${this.y(y[j])}`;
      const d = t.map((time, j) => (Number.isFinite(y[j]) ? step(time, j) : "")).join("");
      this.add("path", { class: `curve ${kind}`, stroke: colourOf(row), d }, "", frame);
    }
    this.cursor = this.add("g", {}, "", frame);
    this.point(this.index);
  }

  point(index) {
    if (!this.data) return;
    const j = (this.index = Math.max(0, Math.min(this.data.t.length - 1, index))), cx = this.x(this.data.t[j]);
    this.cursor.replaceChildren();
    this.add("path", { class: "cursor", d: `M${cx},0V9999` }, "", this.cursor);
    for (const { row, y } of this.data.curves.filter((curve) => curve.kind !== "truth" && Number.isFinite(curve.y[j])))
      this.add("circle", { cx, cy: this.y(y[j]), r: 4, fill: colourOf(row) }, "", this.cursor);
    this.report(j);
  }
}
