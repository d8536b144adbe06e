"use strict";
// Users' text enters the page through textContent and the canvas only, never as markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const plural = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const ROWS_AT_ONCE = 200, LABELS_UP_TO = 40, MARGIN = 30;

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const groups = data.groups.map((group, index) => ({
  ...group,
  members: group.members.map(([id, x, y, won]) => ({ id, x, y, won, group: index + 1 })),
}));
const buyers = groups.flatMap((group) => group.members);
const canvas = byId("map"), pen = canvas.getContext("2d");
const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);
let chosen = null; // This is the group that the map shows, or null for all buyers.
let view; // The map's centre is at x and y, in metres, and `scale` is in pixels per metre.

function fit() {
  const extent = (axis) => buyers.reduce(
    ([low, high], b) => [Math.min(low, b[axis]), Math.max(high, b[axis])],
    buyers.length ? [Infinity, -Infinity] : [0, 0]);
  const [left, right] = extent("x"), [bottom, top] = extent("y");
  const scale = Math.min(
    (canvas.clientWidth - 2 * MARGIN) / (right - left + data.radius),
    (canvas.clientHeight - 2 * MARGIN) / (top - bottom + data.radius));
  view = { x: (left + right) / 2, y: (bottom + top) / 2, scale, fitted: scale };
  draw();
}

const place = (b) => [
  canvas.clientWidth / 2 + (b.x - view.x) * view.scale,
  canvas.clientHeight / 2 - (b.y - view.y) * view.scale];

function circles(some, radius, fill, stroke, lineWidth = 1) {
  const [left, top] = place({ x: 0, y: 0 });
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth });
  for (const b of some) {
    pen.beginPath();
    pen.arc(left + b.x * view.scale, top - b.y * view.scale, radius, 0, 2 * Math.PI);
    if (fill) pen.fill();
    if (stroke) pen.stroke();
  }
}

function drawScaleBar() {
  const most = 140 / view.scale, power = 10 ** Math.floor(Math.log10(most));
  const metres = +(power * [5, 2, 1].find((step) => step * power <= most)).toPrecision(1);
  pen.fillStyle = colour("--ink");
  pen.fillRect(14, canvas.clientHeight - 16, metres * view.scale, 2);
  pen.fillText(metres >= 1000 ? `${metres / 1000} km` : `${metres} m`, 14, canvas.clientHeight - 22);
}

function draw() {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  const dot = (n) => Math.max(1.1, Math.min(6, 140 * Math.sqrt(view.scale / view.fitted / n)));
  const shown = chosen ? chosen.members : buyers, range = data.radius * view.scale;
  const size = chosen ? Math.max(1.8, Math.min(6, range / 3)) : dot(shown.length);
  if (chosen) {
    circles(buyers.filter((b) => groups[b.group - 1] !== chosen), 0.7 * dot(buyers.length), "#c3cad4", null);
    circles(shown, range, "#0b66c30f", "#0b66c355");
  }
  const won = shown.filter((b) => b.won), lost = shown.filter((b) => !b.won);
  const layers = [
    () => circles(won, size, colour("--won"), null),
    () => circles(lost, size, "#fff", colour("--lost"), Math.min(2, 0.7 * size))];
  if (won.length < lost.length) layers.reverse(); // The rarer kind is drawn last, to stay visible.
  for (const layer of layers) layer();
  pen.fillStyle = colour("--ink");
  if (shown.length <= LABELS_UP_TO) {
    for (const b of shown) {
      const [x, y] = place(b);
      pen.fillText(b.id.length > 24 ? `${b.id.slice(0, 23)}…` : b.id, x + size + 3, y + 4);
    }
  }
  drawScaleBar();
}

function describe(group) {
  if (!group) {
    const winners = buyers.filter((b) => b.won).length.toLocaleString("en");
    return `${winners} of ${plural(buyers.length, "buyer")} won. Choose a group, or click a ` +
      "buyer, to see who can share a channel. Drag to move the map.";
  }
  const apart = `No member is within ${data.radius} m of another.\n`;
  if (!group.price) return `${apart}This group won no channel.`;
  return `${apart}Price ${group.price} per channel. Channels: ${group.channels}`;
}

// Shows the group with this number, counted from 1. Any other number shows all buyers.
function choose(number) {
  chosen = groups[number - 1] ?? null;
  byId("group").value = chosen ? number : "";
  byId("about").textContent = describe(chosen);
  const list = document.createDocumentFragment();
  for (const b of chosen?.members ?? []) {
    const item = element("li", b.won ? `${b.id}: ${plural(b.won, "channel")}` : b.id);
    item.prepend(element("i", "", b.won ? "won" : "lost"));
    list.append(item);
  }
  byId("members").replaceChildren(list);
  draw();
}

function nearest(event) {
  const [left, top] = place({ x: 0, y: 0 });
  let best = null, reach = 12;
  for (const b of buyers) {
    const distance = Math.hypot(
      left + b.x * view.scale - event.offsetX, top - b.y * view.scale - event.offsetY);
    if (distance < reach) [best, reach] = [b, distance];
  }
  return best;
}

function wireMap() {
  groups.forEach((group, index) => {
    const result = group.price ? `won at ${group.price}` : "won nothing";
    const text = `${index + 1}: ${plural(group.members.length, "buyer")}, ${result}`;
    byId("group").append(Object.assign(element("option", text), { value: index + 1 }));
  });
  byId("group").onchange = (event) => choose(+event.target.value);
  const zoom = (factor) => { view.scale *= factor; draw(); };
  byId("zoom-in").onclick = () => zoom(1.6);
  byId("zoom-out").onclick = () => zoom(1 / 1.6);
  byId("zoom-fit").onclick = window.onresize = fit;
  let dragged = 0;
  canvas.onpointerdown = () => { dragged = 0; };
  canvas.onpointermove = (event) => {
    if (!event.buttons) {
      canvas.title = nearest(event)?.id ?? "";
      return;
    }
    dragged += Math.hypot(event.movementX, event.movementY);
    view.x -= event.movementX / view.scale;
    view.y += event.movementY / view.scale;
    draw();
  };
  canvas.onclick = (event) => dragged < 4 && choose(nearest(event)?.group ?? 0);
}

function wireTable(side, onRow) {
  const box = byId(side), search = box.querySelector("input"), more = box.querySelector("button");
  const texts = data[side].map((row) => row.join("\n").toLowerCase());
  let limit = ROWS_AT_ONCE;
  function fill() {
    const wanted = search.value.trim().toLowerCase();
    const found = data[side].filter((_, at) => texts[at].includes(wanted));
    box.querySelector("tbody").replaceChildren(...found.slice(0, limit).map((row) => {
      const line = Object.assign(element("tr", ""), { onclick: () => onRow?.(row) });
      line.append(...row.map((cell) => element("td", cell)));
      return line;
    }));
    more.hidden = found.length <= limit;
    box.querySelector("[role=status]").textContent =
      (more.hidden ? "" : `first ${limit} of `) + plural(found.length, "row");
  }
  search.oninput = () => { limit = ROWS_AT_ONCE; fill(); };
  more.onclick = () => { limit *= 2; fill(); };
  fill();
}

wireMap();
wireTable("buyers", (row) => { choose(row[1]); canvas.scrollIntoView({ block: "nearest" }); });
wireTable("sellers");
if (byId("holders")) wireTable("holders");
fit();
choose(+new URLSearchParams(location.hash.slice(1)).get("group"));
