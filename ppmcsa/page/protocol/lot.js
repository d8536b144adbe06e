// A lot is what an auction trades. Orders are checked against it as in ppmcsa/market/lot.py.

import { InputError } from "./errors.js";
import { exactly, listOf, optional, text } from "./json.js";

const TEXTS = ["title", "currency", "starts", "ends", "contact", "notes"];
const isNumber = (value) => text(value) && /^-?\d{1,10}(\.\d{1,20})?$/.test(value);
const isHolding = (pair) => pair?.length === 2 && text(pair[0]) && listOf(text)(pair[1]);

export const isLot = exactly({
  ...Object.fromEntries(TEXTS.map((key) => [key, optional(text)])),
  area: optional((value) => listOf(isNumber)(value) && value.length === 4),
  channels: optional(listOf(isHolding)),
});

/** Gives the lot with `area` as numbers, and `channels` as a map from each seller to its names. */
export function readLot({ area, channels, ...texts }) {
  return { ...texts, area: area?.map(Number), channels: channels && new Map(channels) };
}

export function checkOffer({ channels }, id, count) {
  const listed = channels?.get(id)?.length ?? 0;
  if (!channels || count <= listed) return;
  throw new InputError(
    listed
      ? `The lot lists ${listed} for this id. Offer no more.`
      : "The lot lists no channel for this id, so it cannot sell here.",
  );
}

export function checkSite({ area }, [a, b]) {
  const holds = (site) => site.every((at, axis) => area[axis] <= at && at <= area[axis + 2]);
  if (!area || holds([a, b])) return;
  const mirrors = (p, q) => [[-p, q], [p, -q], [-p, -q]];
  const slip = Object.entries({
    swapped: [[b, a]],
    "mirrored: check their signs": mirrors(a, b),
    "swapped and mirrored": mirrors(b, a),
  }).find(([, sites]) => sites.some(holds));
  const hint = slip ? ` Its coordinates look ${slip[0]}.` : "";
  throw new InputError(`This site is outside the auction's area.${hint}`);
}
