// The form to sell, buy or withdraw.

import { amount, readCoordinate, readCount, readPrice } from "../client/numbers.js";
import { field, fill, h, heading, note, readAll } from "./elements.js";
import { GMAX_WARNING, VERBS, axes, priceRange } from "./wording.js";

function priceField(label, hint, auction) {
  return field({
    label,
    tag: "secret",
    hint: `${hint}, from ${priceRange(auction)}.`,
    inputmode: auction.decimals ? "decimal" : "numeric",
    parse: (text) => readPrice(text, auction),
  });
}

function countField(label, tag, most) {
  const hint = `From 1 to ${amount(most)}.`;
  return field({ label, tag, hint, inputmode: "numeric", parse: (text) => readCount(text, most) });
}

/** They get the full keyboard, since a phone's numeric one may have no minus sign. */
function locationFields(auction) {
  const { geographic } = auction;
  const hints = geographic
    ? ["Degrees; south is negative.", "Degrees; west is negative."]
    : ["Metres.", "Metres."];
  const fields = axes(auction).map((label, axis) => {
    const parse = (text) => readCoordinate(text, geographic, axis);
    return field({ label, tag: "public", hint: hints[axis], parse });
  });
  // Maps hand out both coordinates in one text.
  fields[0].input.addEventListener("paste", (event) => {
    const pair = event.clipboardData.getData("text").trim().split(/;\s*|,\s+/);
    if (pair.length !== 2) return;
    event.preventDefault();
    for (const [axis, { input }] of fields.entries()) {
      input.value = pair[axis];
      input.dispatchEvent(new Event("input"));
    }
  });
  return fields;
}

/** Calls `review` with an order that is within the auction's terms. `preface` stands above. */
export function orderForm(auction, firstKind, preface, review) {
  const fields = {
    buy: [
      priceField("Bid per channel", "The most that you would pay", auction),
      countField("Channels wanted", "secret", auction.maxWanted),
      ...locationFields(auction),
    ],
    sell: [
      priceField("Ask per channel", "The least that you would take", auction),
      countField("Channels offered", "public", auction.maxOffer),
    ],
    withdraw: [],
  };
  const body = h("div");
  let kind;

  function choose(chosen) {
    kind = chosen;
    const submit = h("div.buttons", h("button.primary", "Review"));
    if (kind === "withdraw") {
      const what = "Take back your offer or bid. You can send another until the close.";
      fill(body, h("p", what), submit);
    } else {
      const warning = auction.pricing === "gmax" && note("warning", GMAX_WARNING);
      fill(body, warning, h("div.fields", fields[kind].map((each) => each.element)), submit);
    }
  }

  function onsubmit(event) {
    event.preventDefault();
    const values = readAll(...fields[kind]);
    if (values) review({ kind, price: values[0], channels: values[1], location: values.slice(2) });
  }

  const choice = ([value, text]) => {
    const state = { checked: value === firstKind, onchange: () => choose(value) };
    return h("label", h("input", { type: "radio", name: "kind", ...state }), text);
  };
  const group = { role: "radiogroup", "aria-label": "Action" };
  const kinds = h("div.kinds", group, Object.entries(VERBS).map(choice));
  choose(firstKind);
  return h("form", { onsubmit }, heading("h3", "Take part"), preface, kinds, body);
}
