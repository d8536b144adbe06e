// This module draws the lot's area with sites in it, from the terms alone and with no map tiles.

import { h, printable } from "./elements.js";
import { place } from "./wording.js";

const WIDTH = 400;
const MARGIN = 8;

function drawn(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** Draws sites, which have an `id`, a `location` and perhaps `faint`, with north or y upwards. */
export function areaMap(auction, sites, legend = "") {
  const { geographic, lot: { area } } = auction;
  if (!area || !sites.length) return null;
  const [across, up] = geographic ? [1, 0] : [0, 1];
  const span = (axis) => area[axis + 2] - area[axis];
  const narrowing = geographic ? Math.cos(((area[0] + area[2]) * Math.PI) / 360) : 1;
  const height = WIDTH * Math.min(5, Math.max(0.2, span(up) / (span(across) * narrowing)));
  const radius = Math.max(WIDTH, height * 1.6) / 70;
  const dot = ({ id, location, faint }) => {
    const share = (axis) => (location[axis] - area[axis]) / span(axis);
    const at = { cx: share(across) * WIDTH, cy: (1 - share(up)) * height };
    const title = drawn("title", {}, printable(id));
    return drawn("circle", { ...at, r: radius, class: faint ? "faint" : "" }, title);
  };
  const margin = Math.max(MARGIN, radius);
  const viewBox = [-margin, -margin, WIDTH + 2 * margin, height + 2 * margin].join(" ");
  const label = { role: "img", "aria-label": "Your sites in the auction's area" };
  const corners = `${place(area.slice(0, 2), auction)} to ${place(area.slice(2), auction)}`;
  return h(
    "figure.map",
    drawn("svg", { viewBox, ...label }, drawn("rect", { width: WIDTH, height }), ...sites.map(dot)),
    h("figcaption", h("small", `The area, from ${corners}. ${legend}`)),
  );
}
