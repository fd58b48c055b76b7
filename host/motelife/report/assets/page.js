// The page is complete without this script, which adds tracing, zooming and sorting. Names only ever become text nodes.
"use strict";

const MOST_ZOOM = 256;
const REACH_PX = 18;
const NAME_SIZE = 9;

const nodes = JSON.parse(document.getElementById("map-data").textContent);
const byId = new Map(nodes.map((node) => [node.id, node]));
const map = document.querySelector("#map-figure svg");
const marks = map.querySelectorAll(".map-nodes use, .map-mark use"); // copies of one shape, which CSS cannot shrink
const tip = document.getElementById("tip");
const find = document.getElementById("find");
const [, , width, height] = map.getAttribute("viewBox").split(" ").map(Number);
const trace = map.appendChild(shape("g", { id: "trace" }));
const names = map.appendChild(shape("g", { id: "names" }));
const view = { x: width / 2, y: height / 2, zoom: 1 };
let kept = null;
let drag = null;

function shape(kind, attributes, text = "") {
  const element = document.createElementNS(map.namespaceURI, kind);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function look(centre, zoom) {
  view.zoom = clamp(zoom, 1, MOST_ZOOM);
  const [w, h] = [width / view.zoom, height / view.zoom];
  view.x = clamp(centre.x, w / 2, width - w / 2);
  view.y = clamp(centre.y, h / 2, height - h / 2);
  map.setAttribute("viewBox", `${view.x - w / 2} ${view.y - h / 2} ${w} ${h}`);
  map.classList.toggle("zoomed", view.zoom > 1);
  map.style.setProperty("--shrink", 1 / view.zoom);
  for (const mark of marks) {
    const [x, y] = [mark.x.baseVal.value, mark.y.baseVal.value];
    mark.setAttribute("transform", `translate(${x} ${y}) scale(${1 / view.zoom}) translate(${-x} ${-y})`);
  }
  document.getElementById("zoom-out").disabled = view.zoom === 1;
  nameNodes(view.zoom > 1 ? nodes.filter(inView) : []);
  show(kept);
}

function inView(node) {
  return Math.abs(node.x - view.x) * view.zoom < width / 2 && Math.abs(node.y - view.y) * view.zoom < height / 2;
}

function nameNodes(visible) {
  const size = NAME_SIZE / view.zoom;
  const named = [];
  for (const node of visible.length <= 400 ? visible : []) {
    const covers = (other) =>
      Math.abs(other.y - node.y) < size &&
      Math.abs(other.x - node.x) < 0.65 * size * (other.x < node.x ? other : node).id.length + size;
    if (!named.some(covers)) named.push(node);
  }
  const font = { "font-size": size, "stroke-width": size / 4 };
  names.replaceChildren(
    ...named.map((node) => shape("text", { x: node.x + 0.8 * size, y: node.y - 0.4 * size, ...font }, node.id)),
  );
}

function show(node) {
  trace.replaceChildren();
  tip.hidden = !node || !inView(node);
  if (!node) return;
  const reached = new Set([node]);
  for (const from of reached) {
    for (const to of from.to.map((index) => nodes[index])) {
      trace.append(shape("line", { x1: from.x, y1: from.y, x2: to.x, y2: to.y }));
      reached.add(to);
    }
  }
  trace.append(shape("circle", { cx: node.x, cy: node.y, r: 8 / view.zoom }));
  const lines = [`Node ${node.id}`, ...node.facts];
  tip.replaceChildren(...lines.map((text) => Object.assign(document.createElement("div"), { textContent: text })));
  const at = new DOMPoint(node.x, node.y).matrixTransform(map.getScreenCTM());
  const section = tip.parentElement.getBoundingClientRect();
  const next = nodes[node.to[0]] ?? node; // the tip keeps off the way that the readings take
  const left = at.x - section.left + (next.x > node.x ? -REACH_PX - tip.offsetWidth : REACH_PX);
  tip.style.left = `${clamp(left, 0, section.width - tip.offsetWidth)}px`;
  tip.style.top = `${at.y - section.top + (next.y > node.y ? -REACH_PX - tip.offsetHeight : REACH_PX)}px`;
}

function pointOf(event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
}

function nodeAt(event) {
  const point = pointOf(event);
  const distance = (node) => Math.hypot(node.x - point.x, node.y - point.y);
  const nearest = nodes.reduce((best, node) => (distance(node) < distance(best) ? node : best));
  return distance(nearest) * map.getScreenCTM().a <= REACH_PX ? nearest : null;
}

function keep(node) {
  kept = node ?? null;
  look(kept ?? view, view.zoom);
}

function sortBy(heading) {
  const table = heading.closest("table");
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  const compare = (a, b) => ("value" in a.dataset ? a.dataset.value - b.dataset.value || 0 : byName(a.textContent, b.textContent));
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => sign * compare(a.cells[heading.cellIndex], b.cells[heading.cellIndex]));
  table.tBodies[0].replaceChildren(...rows);
}

map.addEventListener("pointerdown", (event) => {
  drag = { from: pointOf(event), x: event.clientX, y: event.clientY };
});
map.addEventListener("pointermove", (event) => {
  if (!drag || !event.buttons || view.zoom === 1) return show(nodeAt(event) ?? kept);
  const point = pointOf(event);
  look({ x: view.x + drag.from.x - point.x, y: view.y + drag.from.y - point.y }, view.zoom);
});
map.addEventListener("pointerup", (event) => {
  if (drag && Math.hypot(event.clientX - drag.x, event.clientY - drag.y) < 4) show((kept = nodeAt(event)));
  drag = null;
});
map.addEventListener("pointerleave", () => show(kept));
map.addEventListener("dblclick", (event) => look(pointOf(event), view.zoom * 2));
document.getElementById("zoom-in").addEventListener("click", () => look(kept ?? view, view.zoom * 2));
document.getElementById("zoom-out").addEventListener("click", () => look(view, view.zoom / 2));
document.getElementById("node-ids").append(...nodes.map((node) => new Option("", node.id)));
find.addEventListener("input", () => keep(byId.get(find.value.trim())));
window.addEventListener("resize", () => show(kept));
document.querySelector("#node-table tbody").addEventListener("click", (event) => {
  if (!event.target.matches("button")) return;
  find.value = event.target.textContent;
  keep(byId.get(find.value));
  map.scrollIntoView({ block: "center" });
});
for (const heading of document.querySelectorAll(".sortable thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
document.body.classList.add("scripted");
look(view, 1);
