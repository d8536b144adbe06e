// This is the form with which a bidder sells, buys or withdraws.

import { amount, readCount, readPrice } from "../client/numbers.js";
import { readPosition, splitPair } from "../client/places.js";
import { MAX_ROWS, columns, readRows } from "../client/rows.js";
import { checkOffer, checkSite } from "../protocol/lot.js";
import { action, field, fill, h, heading, note, printable, readAll } from "./elements.js";
import { GMAX_WARNING, VERBS, axes, money, priceRange } from "./wording.js";

const KINDS = { ...VERBS, table: "Table" };
const ALL = "";

function priceField(label, hint, auction, least) {
  const range = least
    ? ["the reserve of ", money(least, auction), " to ", money(auction.maxPrice, auction)]
    : priceRange(auction);
  return field({
    label,
    tag: "secret",
    hint: [hint, ", from ", range, "."],
    inputmode: auction.decimals ? "decimal" : "numeric",
    parse: (text) => readPrice(text, auction),
  });
}

function countField(label, tag, most) {
  const hint = `From 1 to ${amount(most)}.`;
  return field({ label, tag, hint, inputmode: "numeric", parse: (text) => readCount(text, most) });
}

/** Makes both coordinates' fields. They get a full keyboard, as a numeric one may lack a minus. */
function locationFields(auction) {
  const { geographic } = auction;
  const hints = geographic
    ? ["Degrees; south is negative.", "Degrees; west is negative."]
    : ["Metres.", "Metres."];
  const fields = axes(auction).map((label, axis) => {
    const parse = (text) => readPosition(text, geographic, axis);
    return field({ label, tag: "public", hint: hints[axis], parse });
  });
  // Maps hand out both coordinates in one text, so a pair in either field is spread over both.
  for (const { input } of fields) {
    const spread = () => {
      for (const [axis, text] of splitPair(input.value, geographic)?.entries() ?? []) {
        fields[axis].input.value = text;
        fields[axis].input.dispatchEvent(new Event("input"));
      }
    };
    input.addEventListener("change", spread);
    input.addEventListener("input", ({ inputType }) => {
      if (inputType === "insertFromPaste") spread();
    });
  }
  return fields;
}

function rowsField(auction) {
  const names = Object.keys(columns(auction)).join(", ");
  const hint = `Up to ${MAX_ROWS}, with the columns ${names}: in that order, or under a header.`;
  const parse = (text) => readRows(text, auction);
  return field({ label: "Rows from a spreadsheet", rows: 6, hint, parse });
}

/** Picks the ids that “all” means: those with a site to bid at, or with something to withdraw. */
function covered(kind, positions) {
  if (kind === "buy") return positions.filter((each) => each.site);
  return kind === "withdraw" ? positions.filter((each) => each.mayStand) : [];
}

/** Makes the menu of ids. It always has the key file's own, whatever the auctioneer reports. */
function idChoice(kind, positions, draft, changed) {
  const { length } = covered(kind, positions);
  const all = `All ${length} ${kind === "buy" ? "sites that you bid at before" : "that may stand"}`;
  const ids = new Set([...positions.map(({ id }) => id), draft.ownId]);
  const choices = [...ids].map((id) => [id, printable(id)]);
  if (length > 1) choices.push([ALL, all]);
  if (!choices.some(([id]) => id === draft.id)) draft.id = choices[0][0];
  const option = ([value, text]) => h("option", { value, selected: value === draft.id }, text);
  const onchange = ({ target }) => changed(target.value);
  const select = h("select", { id: "for-id", onchange }, choices.map(option));
  return ids.size > 1 && h("div.field", h("label", { for: "for-id" }, "For"), select);
}

function firstDraft(auction, { id }, positions) {
  const sold = positions.some(({ last }) => last?.submission.kind === "sell");
  const holder = positions.find((each) => auction.lot.channels?.has(each.id));
  const first = holder ?? positions.find((each) => each.id === id) ?? positions[0];
  return { id: first.id, ownId: id, kind: sold || holder ? "sell" : "buy", texts: [] };
}

/** Makes the form, which calls `review` with orders once they are within the auction's terms. */
export function orderForm(auction, bidder, positions, review) {
  const draft = bidder.drafts.get(auction.digest) ?? firstDraft(auction, bidder, positions);
  bidder.drafts.set(auction.digest, draft);
  const location = locationFields(auction);
  const fields = {
    buy: [
      priceField("Bid per channel", "The most that you would pay", auction, auction.reserve),
      countField("Channels wanted", "secret", auction.maxWanted),
      ...location,
    ],
    sell: [
      priceField("Ask per channel", "The least that you would take", auction),
      countField("Channels offered", "public", auction.maxOffer),
    ],
    withdraw: [],
    table: [rowsField(auction)],
  };
  for (const [at, { input }] of Object.values(fields).flat().entries()) {
    input.value = draft.texts[at] ?? "";
    input.addEventListener("input", () => {
      draft.texts[at] = input.value;
    });
  }
  const [who, body, report] = [h("div"), h("div"), h("div")];
  const shown = () => fields[draft.kind].slice(0, draft.id === ALL ? 2 : undefined);

  function showFields() {
    const warning = auction.pricing === "gmax" && note("warning", GMAX_WARNING);
    const what = "Take back your offer or bid. You can send another until the close.";
    const inputs = h("div.fields", shown().map((each) => each.element));
    fill(body, draft.kind === "withdraw" ? h("p", what) : [warning, inputs]);
  }

  function chooseId(id) {
    draft.id = id;
    // The coordinates follow the id, or one site would be bid for at the place of another.
    const site = positions.find((each) => each.id === id)?.site;
    for (const [axis, { input }] of location.entries()) {
      input.value = site?.[axis] ?? "";
      input.dispatchEvent(new Event("input"));
    }
    showFields();
  }

  function choose(kind) {
    draft.kind = kind;
    fill(who, kind !== "table" && idChoice(kind, positions, draft, chooseId));
    showFields();
  }

  const onsubmit = action(report, () => {
    const { kind, id } = draft;
    const values = readAll(...shown());
    if (!values) return;
    const [price, channels, ...site] = values;
    if (kind === "sell") checkOffer(auction.lot, id, channels);
    if (kind === "buy" && id !== ALL) checkSite(auction.lot, site);
    const chosen = id === ALL ? covered(kind, positions) : [{ id, site }];
    const order = (each) => ({ kind, id: each.id, price, channels, location: each.site });
    review(kind === "table" ? values[0] : chosen.map(order));
  });

  const choice = ([value, text]) => {
    const state = { checked: value === draft.kind, onchange: () => choose(value) };
    return h("label", h("input", { type: "radio", name: "kind", ...state }), text);
  };
  const group = { role: "radiogroup", "aria-label": "Action" };
  const kinds = h("div.kinds", group, Object.entries(KINDS).map(choice));
  const submit = h("div.buttons", h("button.primary", "Review"));
  choose(draft.kind);
  return h("form", { onsubmit }, heading("h3", "Take part"), kinds, who, body, submit, report);
}
