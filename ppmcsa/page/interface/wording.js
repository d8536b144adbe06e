// How an auction's terms read.

import { amount, decimal } from "../client/numbers.js";
import { facts, h, printable } from "./elements.js";

export const GMAX_WARNING =
  "This auction's gmax rule is not truthful: a buyer can gain by bidding other than its value.";
export const VERBS = { buy: "Buy", sell: "Sell", withdraw: "Withdraw" };
export const NOUNS = { sell: "offer", buy: "bid", withdraw: "withdrawal" };

const BY_GROUP = "If you lose, your bid may become your group's price and be traced to you.";
/** By the mechanism, and under True-MCSA by its bidding rule. */
export const PRICINGS = {
  clock: {
    name: "One price for all buyers",
    advice: "A clock auction: name your true price. A seller may sell a part of its offer",
    losing: "If you lose, your bid may become the buyers' price and be traced to you.",
  },
  mmin: {
    name: "A price for each group",
    advice: "The lowest bid among those who share a channel: name your true price",
    losing: BY_GROUP,
  },
  gmax: { name: "A price for each group", advice: "By gmax: a false bid can pay", losing: BY_GROUP },
};

const STATES = new Map([
  ["open", "Open"],
  ["clearing", "Clearing"],
  ["cleared", "Cleared"],
  ["cancelled", "Cancelled"],
  ["refused", "Refused"],
  ["halted", "Halted"],
]);
const SPANS = ["day", "hour", "minute"];

export const axes = ({ geographic }) => (geographic ? ["Latitude", "Longitude"] : ["x", "y"]);
export const plural = (count, noun) => `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;

export function priceRange({ decimals, maxPrice }) {
  return `${amount(1, decimals)} to ${amount(maxPrice, decimals)}`;
}

export function stateChip(state) {
  return STATES.has(state) ? h(`span.chip.${state}`, STATES.get(state)) : h("span.chip", "Unknown");
}

/** In the reader's time zone, which it names. */
export function localTime(milliseconds, withSeconds) {
  const date = new Date(milliseconds);
  const day = { weekday: "short", year: "numeric", month: "short", day: "numeric" };
  const time = { hour: "numeric", minute: "2-digit", ...(withSeconds && { second: "2-digit" }) };
  return date.toLocaleString(undefined, { ...day, ...time, timeZoneName: "short" });
}

function deadline({ closesAt }) {
  return closesAt ? localTime(closesAt * 1000, closesAt % 60) : "When the operator closes it";
}

function timeLeft({ closesAt }) {
  const seconds = closesAt - Date.now() / 1000;
  if (seconds <= 0) return "That has passed, by this device's clock.";
  const counts = [seconds / 86_400, (seconds / 3600) % 24, (seconds / 60) % 60].map(Math.floor);
  const spans = counts.map((count, at) => count && plural(count, SPANS[at]));
  const largest = (counts[0] ? spans.slice(0, 2) : spans).filter(Boolean);
  return `In ${largest.join(" and ") || "less than a minute"}`;
}

/** What a bidder needs at a glance. */
export function mainTerms(auction, state) {
  const open = state === "open";
  return facts(
    (open || auction.closesAt) && [
      "Deadline",
      deadline(auction),
      open && auction.closesAt && timeLeft(auction),
    ],
    ["Pricing", PRICINGS[auction.pricing].name, PRICINGS[auction.pricing].advice],
    auction.active
      ? ["Security", "Active", "Holds even if one of the two parties cheats"]
      : ["Security", "Semi-honest", "Holds while both parties follow the protocol"],
    auction.vetted
      ? ["Bidders", "Vetted", "The agent admits only those on its own list"]
      : ["Bidders", "Not vetted", "The auctioneer may add its own, and learn bids through them"],
    auction.totals
      ? ["Published", "Totals only", "Each bidder sees just its own line"]
      : ["Published", "The whole outcome", "It names every bidder"],
  );
}

export function otherTerms(auction) {
  const { reserve, decimals, draw } = auction;
  return facts(
    ["Prices", priceRange(auction), "For one channel"],
    reserve && ["Reserve", amount(reserve, decimals), "The least that a buyer pays"],
    ["Channels", `Buy up to ${auction.maxWanted}, or sell up to ${amount(auction.maxOffer)}`],
    ["Locations", auction.geographic ? "Latitude and longitude" : "x and y, in metres"],
    ["Radius", `${decimal(auction.radius)} m`, "Nearer buyers cannot share a channel"],
    ["Grouping", auction.grouping],
    ["Ties", draw === null ? "Drawn after the close" : `By the draw “${printable(draw)}”`],
  );
}
