"use strict";
// The user's labels reach the page only through textContent, so they can never become markup.
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const map = byId("map");
  const [width, height] = data.size;
  let selected = null;
  let box;

  function add(parent, tag, text = "", className = "") {
    const element = parent.appendChild(document.createElement(tag));
    element.textContent = text;
    element.className = className;
    return element;
  }

  function addPath(parent, attributes) {
    const path = parent.appendChild(document.createElementNS(map.namespaceURI, "path"));
    for (const [name, value] of Object.entries(attributes)) path.setAttribute(name, value);
    return path;
  }

  const areas = data.paths.map((d, i) => addPath(byId("areas"), { d, "data-area": i }));
  const lines = data.borders.map((pen) =>
    addPath(byId("lines"), { stroke: pen.colour, "stroke-width": pen.width }));
  const current = (values) => values[byId("period").value][byId("outcome").selectedIndex];
  const format = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

  function addKey(text, colour, thickness) {
    const row = add(byId("legend"), "div");
    Object.assign(add(row, "span", "", "swatch").style, { background: colour, height: thickness });
    add(row, "span", text);
  }

  function drawLegend(layer) {
    const legend = byId("legend");
    legend.replaceChildren();
    add(legend, "strong", layer.title);
    if (layer.classes) {
      layer.classes.forEach((name, i) => addKey(name, layer.palette[i], "1rem"));
    } else {
      add(legend, "div", "", "ramp").style.background = `linear-gradient(90deg, ${layer.palette})`;
      const ticks = add(legend, "div", "", "ticks");
      for (const [label, at] of layer.ticks) add(ticks, "span", label).style.left = `${100 * at}%`;
    }
    if (current(layer.shades).includes(-1)) addKey("No value", data.noData, "1rem");
    if (byId("borders").checked) {
      for (const pen of data.borders) addKey(pen.label, pen.colour, `${pen.width}px`);
    }
  }

  function describe(area) {
    const details = byId("details");
    details.replaceChildren();
    byId("selection").setAttribute("d", area === null ? "" : data.paths[area]);
    if (area === null) {
      add(details, "span", "Point at an area for its numbers, or click to keep them.", "quiet");
      return;
    }
    add(details, "strong", data.names[area]);
    if (data.observed) {
      const observed = current(data.observed)[area];
      add(details, "div", `Observed${data.averaged ? " mean" : ""}: ${observed ?? "missing"}`);
    }
    for (const layer of data.layers) {
      const value = current(layer.values)[area];
      if (value === null) continue;
      let text = layer.classes ? layer.classes[value] : format(value);
      if (layer === data.layers[0] && data.lower) {
        const limits = [current(data.lower)[area], current(data.upper)[area]];
        if (!limits.includes(null)) text += ` (95% interval ${limits.map(format).join(" to ")})`;
      }
      add(details, "div", `${layer.title}: ${text}`);
    }
  }

  function draw() {
    const layer = data.layers[byId("layer").selectedIndex];
    const period = byId("period").value;
    current(layer.shades).forEach((shade, i) =>
      areas[i].setAttribute("fill", layer.palette[shade] ?? data.noData));
    data.borders.forEach((pen, i) =>
      lines[i].setAttribute("d", byId("borders").checked ? pen.paths[period] ?? pen.paths[0] : ""));
    byId("period-name").textContent = data.periods[period];
    drawLegend(layer);
    describe(selected);
  }

  function show(x, y, scale) {
    box = { x, y, scale: Math.min(Math.max(scale, 0.02), 1.04) };
    const [w, h] = [width * box.scale, height * box.scale];
    map.setAttribute("viewBox", `${x - w / 2} ${y - h / 2} ${w} ${h}`);
  }

  function zoom(factor) {
    const shape = selected === null ? null : areas[selected].getBBox();
    if (shape) show(shape.x + shape.width / 2, shape.y + shape.height / 2, box.scale / factor);
    else show(box.x, box.y, box.scale / factor);
  }

  const reset = () => show(width / 2, height / 2, 1.04);
  const areaAt = (event) => (event.target.dataset.area ? Number(event.target.dataset.area) : null);
  let drag = null;
  map.addEventListener("pointerdown", (event) => {
    drag = { ...box, left: event.clientX, top: event.clientY, moved: false };
  });
  map.addEventListener("pointermove", (event) => {
    if (!drag || !event.buttons) return describe(areaAt(event) ?? selected);
    const [dx, dy] = [event.clientX - drag.left, event.clientY - drag.top];
    const pixels = map.getScreenCTM().a;
    drag.moved ||= Math.hypot(dx, dy) > 4;
    if (drag.moved) show(drag.x - dx / pixels, drag.y - dy / pixels, box.scale);
  });
  map.addEventListener("pointerleave", () => describe(selected));
  map.addEventListener("click", (event) => {
    if (!drag?.moved) describe((selected = areaAt(event)));
    drag = null;
  });
  byId("find").addEventListener("input", (event) => {
    const wanted = event.target.value.trim().toLowerCase();
    const names = data.names.map((name) => name.toLowerCase());
    let found = names.indexOf(wanted);
    if (found < 0) found = names.findIndex((name) => name.includes(wanted));
    describe((selected = wanted && found >= 0 ? found : null));
  });
  byId("zoom-in").addEventListener("click", () => zoom(2));
  byId("zoom-out").addEventListener("click", () => zoom(0.5));
  byId("reset").addEventListener("click", reset);

  data.layers.forEach((layer) => add(byId("layer"), "option", layer.title));
  data.outcomes.forEach((name) => add(byId("outcome"), "option", name));
  byId("period").max = byId("period").value = data.periods.length - 1;
  const choices = { layer: 2, outcome: data.outcomes.length, period: data.periods.length };
  for (const [id, count] of Object.entries({ ...choices, borders: 1 + data.borders.length })) {
    byId(id).parentElement.hidden = count < 2;
    byId(id).addEventListener("input", draw);
  }
  byId("areas").setAttribute("stroke-width", Math.min(0.5, 150 / areas.length));
  byId("explorer").hidden = false;
  reset();
  draw();
})();
