// Fetches a whole picture, draws it, and only then asks for the next, so nothing piles up.
// Users' words go into textContent alone. Bokeh, which would read $$…$$ as TeX, never gets them.
"use strict";

// The page rests three times as long as it drew, within these bounds, to leave the run its cores.
const LEAST_REST_MS = 200, MOST_REST_MS = 1000;
const ANSWERS = 6;
// The colours are those of the report. A look with a `bar` marks events in a strip.
const LOOKS = {
  "true state": {color: "#1a1a1a"},
  "estimate": {color: "#56B4E9"},
  "reference": {color: "#777777", dash: "dashed", held: true},
  "limit": {color: "#D55E00", dash: "dashed"},
  "command": {color: "#E69F00", held: true},
  "applied": {color: "#009E73", held: true},
  "arrived": {color: "#b8ddd0", bar: [0, 0.3]},
  "lost": {color: "#D55E00", bar: [0.3, 0.8]},
  "loss changes": {color: "#1a1a1a", bar: [0, 1], edge: 1},
  "missed": {color: "#CC79A7", bar: [0, 0.8], edge: 0.5},
  "budget μ": {color: "#0072B2"},
  "spent in the step": {color: "#777777"},
};

const byId = (id) => document.getElementById(id);
const rest = (ms) => new Promise((go) => setTimeout(go, ms));
const shown = new Map();
let plots = [];

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), {textContent: text, className});
}

function changed(key, value) {
  const text = JSON.stringify(value), before = shown.get(key);
  shown.set(key, text);
  return text !== before;
}

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;  // Or a selection would be lost.
}

function unpack(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

function columns(look, packed, t, dt) {
  const y = unpack(packed);
  if (!LOOKS[look].bar) return {t, y};
  const left = t.filter((_, k) => y[k] > 0 && !(y[k - 1] > 0));
  return {left, right: t.filter((_, k) => y[k] > 0 && !(y[k + 1] > 0)).map((last) => last + dt)};
}

function addSeries(figure, look, data) {
  const source = new Bokeh.ColumnDataSource({data});
  const [x, y, left, right] = ["t", "y", "left", "right"].map((field) => ({field}));
  if (look.bar) {
    const [bottom, top] = look.bar;
    figure.quad({left, right, bottom, top, color: look.color, line_width: look.edge ?? 0, source});
  } else {
    const line = {x, y, line_color: look.color, line_dash: look.dash ?? "solid", line_width: 1.3, source};
    look.held ? figure.step({...line, mode: "after"}) : figure.line(line);
  }
  return source;
}

async function addPanel(panel, picture, last) {
  const figure = Bokeh.Plotting.figure({
    height: (panel.strip ? 38 : 92) + (last ? 40 : 0), sizing_mode: "stretch_width",
    x_range: picture.span, ...(panel.strip ? {y_range: [0, 1]} : {}),
    tools: [], toolbar_location: null, min_border_left: 72, min_border_right: 16,
  });
  figure.xaxis.visible = last;
  figure.xaxis.axis_label = picture.axis;
  figure.xaxis.axis_label_text_font_style = "normal";
  figure.yaxis.visible = figure.ygrid.visible = !panel.strip;
  figure.yaxis.ticker = new Bokeh.BasicTicker({desired_num_ticks: 3, num_minor_ticks: 0});
  figure.ygrid.ticker = figure.left[0].ticker;
  const t = unpack(picture.t);
  const sources = panel.series.map(([look, y]) => addSeries(figure, LOOKS[look], columns(look, y, t, picture.dt)));
  const row = element("section", "", "panel"), label = element("div"), frame = element("div");
  const note = element("div", "", "note");
  label.append(element("h2", panel.title), note);
  row.append(label, frame);
  byId("panels").append(row);
  return {note, sources, view: await Bokeh.Plotting.show(figure, frame)};
}

async function build(picture) {
  for (const {view} of plots) {
    const owner = view.model.document;
    owner.clear();
    Bokeh.documents.splice(Bokeh.documents.indexOf(owner) >>> 0, 1);
  }
  byId("panels").replaceChildren();
  const {panels} = picture;
  plots = await Promise.all(panels.map((panel) => addPanel(panel, picture, panel === panels.at(-1))));
  const used = new Set(picture.panels.flatMap((panel) => panel.series.map(([look]) => look)));
  byId("key").replaceChildren(...Object.keys(LOOKS).filter((name) => used.has(name)).map((name) => {
    const {color, dash, bar} = LOOKS[name], entry = element("span", name), sample = element("i");
    sample.style.borderTop = `${bar ? 9 : 2}px ${dash ?? "solid"} ${color}`;
    entry.prepend(sample);
    return entry;
  }));
}

async function draw(picture) {
  const layout = picture.panels.map(({title, series}) => [title, series.map(([look]) => look)]);
  if (changed("layout", [layout, picture.axis, picture.dt])) await build(picture);
  const t = unpack(picture.t ?? "");
  picture.panels.forEach((panel, i) => {
    const {note, sources, view} = plots[i];
    write(note, panel.note);
    view.model.x_range.setv({start: picture.span[0], end: picture.span[1]});
    panel.series.forEach(([look, y], j) => { sources[j].data = columns(look, y, t, picture.dt); });
  });
}

function describe(picture) {
  document.title = picture.name;
  for (const id of ["name", "headline", "notes", "off"]) write(byId(id), picture[id]);
  const {links, references, warnings} = picture;
  if (changed("links", links)) {
    const every = links.filter((name) => name !== "actuator").length > 1;
    const options = links.map((name) => new Option(name, name));
    byId("loss").elements.link.replaceChildren(...(every ? [new Option("every sensor", "")] : []), ...options);
  }
  if (changed("warnings", warnings)) {
    byId("warnings").replaceChildren(...warnings.map((words) => {
      const item = element("li");
      item.append(...words.split("`").map((part, i) => element(i % 2 ? "code" : "span", part)));
      return item;
    }));
  }
  const none = picture.off ? "" : "This run has no [reference]. Start it with\n--set reference.value=0.";
  write(byId("followed"), references.length ? `A number for ${references.join(", ")}.` : none);
  allow(!picture.off, !picture.off && references.length > 0);
}

function allow(loss, reference) {
  byId("loss").firstElementChild.disabled = !loss;
  byId("reference").firstElementChild.disabled = !reference;
}

async function submit(event) {
  event.preventDefault();
  const form = event.target, {value, link} = form.elements, answer = element("li", "Asking the run…");
  byId("answers").prepend(answer);
  byId("answers").children[ANSWERS]?.remove();
  try {
    const body = JSON.stringify({value: value.value, link: link?.value || null});
    const response = await fetch(form.id, {method: "POST", body});
    answer.className = response.ok ? "" : "bad";
    const isJson = response.headers.get("Content-Type").includes("json");
    answer.textContent = isJson ? (await response.json()).message : await response.text();
  } catch {
    answer.className = "bad";
    answer.textContent = "No answer came. The folder's scenario.toml has every change that was made.";
  }
}

async function follow() {
  for (let before = "", again = ""; ; await rest(LEAST_REST_MS)) {
    let text;
    try {
      const response = await fetch("picture");
      if (!response.ok) throw new Error(response.statusText);
      text = await response.text();
    } catch {
      write(byId("gone"), `The live view has ended, and this is its last picture.${again}`);
      allow(false, false);
      before = "";
      await rest(MOST_REST_MS);
      continue;
    }
    write(byId("gone"), "");
    if (text === before) continue;
    const picture = JSON.parse(before = text);
    again = picture.again && ` To look again: ${picture.again}`;
    const began = performance.now();
    await draw(picture);
    describe(picture);
    await Promise.race([new Promise(requestAnimationFrame), rest(LEAST_REST_MS)]);  // Or it is hidden.
    await rest(0);
    await rest(Math.min(3 * (performance.now() - began), MOST_REST_MS) - LEAST_REST_MS);
  }
}

Bokeh.set_log_level("warn");
for (const form of document.forms) form.addEventListener("submit", submit);
follow();
