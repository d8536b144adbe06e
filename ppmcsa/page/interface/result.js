// What the bidder won, with what was checked and what could not be.

import { amount } from "../client/numbers.js";
import { button, download, facts, h, heading, named, note } from "./elements.js";
import { NOUNS, plural } from "./wording.js";

/** As “s1 #2, s2 #1–3”. A winner's channels from one seller are consecutive. */
function channelList(assigned) {
  const runs = new Map();
  for (const [seller, n] of assigned) runs.set(seller, [runs.get(seller)?.[0] ?? n, n]);
  const run = ([seller, [first, last]], at) =>
    [at > 0 && ", ", named(seller), first === last ? ` #${first}` : ` #${first}–${last}`];
  return [...runs].map(run);
}

function headline({ document: { you }, stands, counted }) {
  const kind = stands?.submission.kind;
  if (!counted) return kind ? "You withdrew, and were not counted" : "Nothing of yours was found";
  if (!you) return `Your ${NOUNS[kind]} was counted`;
  const channels = plural(you.channels, "channel");
  if (you.assigned.length) return `You won ${channels}`;
  const offered = stands?.submission.channels;
  if (you.channels) return `You sold ${channels}${offered > you.channels ? ` of ${offered}` : ""}`;
  if (kind === "buy") return "You won no channel, and pay nothing";
  return kind ? "You sold no channel" : "You traded no channel";
}

function deal({ id, channels, price, amount: total, assigned }, { decimals }) {
  const buying = assigned.length > 0;
  return facts(
    ["Price per channel", amount(price, decimals)],
    [buying ? "You pay" : "You receive", h("strong", amount(total, decimals))],
    buying
      ? ["Your channels", channelList(assigned), "As seller #channel"]
      : ["Channels sold", channelList([[id, 1], [id, channels]]), "Any other stays yours"],
  );
}

function checked({ document: { you }, stands, counted }, { totals }) {
  const noun = NOUNS[stands?.submission.kind];
  return [
    `The auctioneer and the agent both signed this ${totals ? "summary" : "outcome"}.`,
    stands && counted && `It counts your ${noun}${stands.receipt ? "" : ", which got no receipt"}.`,
    stands && !counted && "It counts none of your submissions.",
    totals && you && "Your line is proven to be part of it.",
  ].filter(Boolean);
}

function unchecked({ document: { you }, stands, displaced, counted }, { totals }) {
  if (counted && !you) {
    return "Only the key that you submitted with gets your line. Load it, or ask the operator.";
  }
  if (displaced && !counted) {
    return (
      "Your withdrawal has no receipt, so the page could not check that it came in time. If it " +
      "was refused, your earlier submission should have been counted: tell the operator."
    );
  }
  if (stands) return null;
  const question = counted
    ? "that the submission counted in your name is yours, or your latest"
    : "whether you were left out";
  const otherKey = totals && !counted ? " A line goes only to the key that submitted." : "";
  return `Without receipts, the page could not check ${question}. Load any you have.${otherKey}`;
}

export function saveResult(signed) {
  const save = () => download(`${signed.auction}-result.json`, `${JSON.stringify(signed)}\n`);
  return h("div.buttons", button("Save signed result", save));
}

export function resultView(result, auction) {
  const { you, channels_traded: traded } = result.document;
  const doubt = unchecked(result, auction);
  return [
    heading("h3.headline", headline(result)),
    you?.channels > 0 && deal(you, auction),
    h("ul.checks", checked(result, auction).map((text) => h("li", text))),
    doubt && note("warning", doubt),
    h("p.quiet", `The auction traded ${plural(traded, "channel")} in all.`),
    saveResult(result.document),
  ];
}
