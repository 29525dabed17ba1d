// The report's player. It draws what player.py packed, one frame at a time.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const film = JSON.parse(byId("film").textContent);
  const [slider, choice, play, screens] = ["frame", "variable", "play", "screens"].map(byId);
  const LINES = { background: "#E69F00", analysis: "#0072B2", truth: "#000000" };
  const [USED, MONITORED, REJECTED, EARLIER] = [0, 1, 2, 3];
  let timer = null;
  let panels = [];

  function unpack(packed) {
    if (!packed.values) {
      const bytes = Uint8Array.from(atob(packed.data), (letter) => letter.charCodeAt(0));
      const top = 256 ** packed.size - 1;
      packed.values = Float64Array.from({ length: bytes.length / packed.size }, (_, i) => {
        const step = packed.size === 1 ? bytes[i] : bytes[2 * i] + 256 * bytes[2 * i + 1];
        return step === top ? NaN : packed.low + (step * (packed.high - packed.low)) / (top - 1);
      });
    }
    return packed.values;
  }

  function frameOf(packed, frame) {
    const size = unpack(packed).length / film.times.length;
    return packed.values.subarray(frame * size, (frame + 1) * size);
  }

  function observed(variable, frame) {
    const all = variable.observations;
    if (!all) return [];
    const [x, y, kind, departure] = [all.x, all.y, all.kind, all.departure].map(unpack);
    const found = [];
    for (let i = all.starts[frame]; i < all.starts[frame + 1]; i++) {
      const code = Math.round(kind[i]);
      found.push({ x: x[i], y: y[i], departure: departure[i], kind: code % EARLIER, earlier: code >= EARLIER });
    }
    return found;
  }

  function number(value) {
    const rounded = Number(value.toPrecision(8));
    const plain = !rounded || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
    return (plain ? String(rounded) : rounded.toExponential().replace("+", "")).replaceAll("-", "−");
  }

  const withUnits = (text, units) => (units && units !== "1" ? `${text} (${units})` : text);

  function ticks(low, high, most) {
    const rough = (high - low) / most;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((each) => each * power >= rough);
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  }

  // Clears a canvas, draws its axes, and clips to them. Gives the pen, and where values lie.
  function axes(canvas, [west, east, south, north], heightOf, right, xLabel) {
    const [left, top, below] = [42, 6, 34];
    const width = canvas.clientWidth - left - right;
    const height = Math.round(heightOf(width));
    const ratio = window.devicePixelRatio || 1;
    canvas.width = Math.round(canvas.clientWidth * ratio);
    canvas.height = Math.round((height + top + below) * ratio);
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    const x = (value) => left + ((value - west) / (east - west)) * width;
    const y = (value) => top + ((north - value) / (north - south)) * height;
    Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: "#444", strokeStyle: "#999" });
    Object.assign(pen, { textBaseline: "middle", textAlign: "center" });
    for (const each of ticks(west, east, width / 45)) {
      if (film.map || Number.isInteger(each)) pen.fillText(number(each), x(each), top + height + 10);
    }
    pen.fillText(xLabel, left + width / 2, top + height + 25);
    pen.textAlign = "right";
    for (const each of ticks(south, north, Math.max(height / 25, film.map ? 5 : 3))) pen.fillText(number(each), left - 4, y(each));
    pen.strokeRect(left, top, width, height);
    pen.save();
    pen.beginPath();
    pen.rect(left, top, width, height);
    pen.clip();
    return { pen, x, y, left, top, width, height };
  }

  function line({ pen, x, y }, xs, ys, colour, width, dashes = []) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    pen.beginPath();
    ys.forEach((value, i) => pen[i && !isNaN(ys[i - 1]) ? "lineTo" : "moveTo"](x(xs[i]), y(value)));
    pen.stroke();
    pen.setLineDash([]);
  }

  function mark({ pen, x, y }, dot, colour, size) {
    const [a, b] = [x(dot.x), y(dot.y)];
    pen.globalAlpha = dot.earlier ? 0.35 : 1;
    pen.beginPath();
    if (dot.kind === REJECTED) {
      for (const side of [-size, size]) {
        pen.moveTo(a - size, b - side);
        pen.lineTo(a + size, b + side);
      }
      Object.assign(pen, { strokeStyle: film.map ? "#000" : "#D55E00", lineWidth: 1.5 });
    } else {
      if (dot.kind === MONITORED) pen.rect(a - size, b - size, 2 * size, 2 * size);
      else pen.arc(a, b, size, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: colour, strokeStyle: "#555", lineWidth: 0.4 });
      pen.fill();
    }
    pen.stroke();
    pen.globalAlpha = 1;
  }

  function curves(canvas, variable, frame, lessBase) {
    const fields = Object.values(variable.fields);
    const base = frameOf(variable.fields[variable.base], frame);
    const spread = variable.observations ? 1.4 * variable.observations.departure.high : 0;
    const reach = Math.max(variable.reach, spread);
    const low = Math.min(...fields.map((each) => each.low)) - spread / 2;
    const high = Math.max(...fields.map((each) => each.high)) + spread / 2;
    const box = [-0.5, variable.points - 0.5, ...(lessBase ? [-reach, reach] : [low, high])];
    const view = axes(canvas, box, (width) => Math.max(width / 5, 130), 8, "grid point");
    const xs = base.map((_, i) => i * variable.step);
    for (const [stage, colour] of Object.entries(LINES)) {
      if (!variable.fields[stage]) continue;
      const ys = frameOf(variable.fields[stage], frame).map((each, i) => each - (lessBase ? base[i] : 0));
      line(view, xs, ys, colour, stage === "truth" ? 1.2 : 2.2, stage === "background" ? [6, 3] : []);
    }
    for (const dot of observed(variable, frame)) {
      if (lessBase && (dot.earlier || variable.step > 1)) continue;
      const before = Math.floor(dot.x);
      const [a, b] = [before, before + 1].map((i) => base[(i + base.length) % base.length]);
      mark(view, { ...dot, y: dot.y - (lessBase ? a + (b - a) * (dot.x - before) : 0) }, "#009E73", 3);
    }
  }

  function shade(scale, value) {
    const index = Math.round((254 * (value - scale.low)) / (scale.high - scale.low));
    return film.map.colours[scale.signed ? 1 : 0][index] || [184, 184, 184];
  }

  // An arrow at the wind's own `speed` is so long that `across` of them span the map.
  function arrows({ pen, x, y, width }, wind, frame) {
    const [xs, ys] = [film.wind.x, film.wind.y].map(unpack);
    const [us, vs] = wind.map((each) => frameOf(each, frame));
    const scale = width / film.wind.across / film.wind.speed;
    Object.assign(pen, { strokeStyle: "#000", lineWidth: 0.8 });
    pen.beginPath();
    us.forEach((u, i) => {
      const [right, down] = [scale * u, -scale * vs[i]];
      const [a, b] = [x(xs[i]) + right, y(ys[i]) + down];
      pen.moveTo(a - right, b - down);
      pen.lineTo(a, b);
      for (const side of [-0.2, 0.2]) {
        pen.moveTo(a, b);
        pen.lineTo(a - 0.35 * right - side * down, b - 0.35 * down + side * right);
      }
    });
    pen.stroke();
  }

  function map(canvas, variable, frame, key) {
    const field = variable.fields[key];
    const scale = field || variable.observations.departure;
    const view = axes(canvas, film.map.extent, (width) => width * film.map.shape, 56, film.map.label);
    const { pen, left, top, width, height } = view;
    if (field) {
      const [rows, columns] = variable.shape;
      const image = new ImageData(columns, rows);
      frameOf(field, frame).forEach((value, i) => {
        const row = rows - 1 - Math.floor(i / columns);
        image.data.set([...shade(field, value), 255], 4 * (row * columns + (i % columns)));
      });
      const small = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
      small.getContext("2d").putImageData(image, 0, 0);
      pen.drawImage(small, 0.5, 0.5, columns - 1, rows - 1, left, top, width, height);
    }
    line(view, ...film.map.coasts.map(unpack), "#1a1a1a", 0.7);
    if (film.wind?.stages[key]) arrows(view, film.wind.stages[key], frame);
    const dots = field ? [] : observed(variable, frame);
    const size = Math.min(Math.max(width / 5 / Math.sqrt(dots.length), 1.2), 4);
    for (const dot of dots) mark(view, dot, `rgb(${shade(scale, dot.departure)})`, size);
    pen.restore();
    for (let row = 0; row < height; row++) {
      pen.fillStyle = `rgb(${shade(scale, scale.high - ((scale.high - scale.low) * row) / height)})`;
      pen.fillRect(left + width + 6, top + row, 8, 1.5);
    }
    Object.assign(pen, { fillStyle: "#444", textAlign: "left" });
    for (const each of ticks(scale.low, scale.high, height < 80 ? 3 : 5)) {
      pen.fillText(number(each), left + width + 17, top + (height * (scale.high - each)) / (scale.high - scale.low));
    }
  }

  // Each panel of a variable: its title, and what draws it.
  function layout(variable) {
    const label = withUnits(variable.name, variable.units);
    if (!film.map) {
      return [
        [label, (canvas, frame) => curves(canvas, variable, frame, false)],
        [variable.base === "truth" ? "The errors" : "The change", (canvas, frame) => curves(canvas, variable, frame, true)],
      ];
    }
    const order = ["truth", "background", "observations", "analysis", "analysis − background", "analysis − truth"];
    const seen = variable.observations;
    return order
      .filter((key) => (key === "observations" ? seen : variable.fields[key]))
      .map((key) => [
        key === "observations" ? withUnits(`O − B of ${seen.name}`, seen.units) : `${key}: ${label}`,
        (canvas, frame) => map(canvas, variable, frame, key),
      ]);
  }

  function show() {
    const [frame, variable] = [slider.valueAsNumber, film.variables[choice.selectedIndex]];
    const dots = observed(variable, frame);
    const count = (kind) => dots.filter((dot) => dot.kind === kind).length;
    const seen = dots.length ? `${count(USED)} observations used, ${count(REJECTED)} rejected` : "no observations kept";
    byId("when").textContent = `${film.times[frame]} (${frame + 1} of ${film.times.length}), ${seen}`;
    slider.setAttribute("aria-valuetext", film.times[frame]);
    for (const [canvas, draw] of panels) draw(canvas, frame);
  }

  function build() {
    screens.replaceChildren();
    panels = layout(film.variables[choice.selectedIndex]).map(([title, draw]) => {
      const [box, canvas] = ["div", "canvas"].map((tag) => document.createElement(tag));
      canvas.setAttribute("role", "img");
      canvas.setAttribute("aria-label", title);
      box.append(title, canvas);
      screens.append(box);
      return [canvas, draw];
    });
    show();
  }

  function move(by) {
    slider.value = (slider.valueAsNumber + by + film.times.length) % film.times.length;
    show();
  }

  function run(on) {
    clearInterval(timer);
    timer = on ? setInterval(() => move(1), film.map ? 400 : 200) : null;
    play.textContent = on ? "Pause" : "Play";
  }

  play.addEventListener("click", () => run(timer === null));
  byId("back").addEventListener("click", () => (run(false), move(-1)));
  byId("next").addEventListener("click", () => (run(false), move(1)));
  slider.addEventListener("input", () => (run(false), show()));
  choice.addEventListener("change", build);
  window.addEventListener("resize", show);
  byId("player").hidden = false;
  build();
})();
