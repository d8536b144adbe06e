// The last look before sending: what will be secret, and what will not.

import { amount, decimal, lookLikeDegrees } from "../client/numbers.js";
import { Failure } from "../protocol/errors.js";
import { action, button, facts, h, heading, named, note } from "./elements.js";
import { GMAX_WARNING, NOUNS, PRICINGS, VERBS, axes } from "./wording.js";

const ENROL = "Give the operator your id and public key, and send again once you are enrolled.";
const REMEDIES = new Map([
  ["unknown-bidder", ENROL],
  ["bad-signature", "Load the key file that you were enrolled with."],
  ["stale-sequence", "Check this device's clock, or load your latest receipt. Then start again."],
  ["sequence-conflict", "Choose Change, and review it again."],
  ["wrong-announcement", "Refresh the auction, and start again."],
]);

function warnings({ kind, price, location }, { reserve, decimals, pricing, geographic }) {
  const buying = kind === "buy";
  return [
    buying && price < reserve &&
      `Your bid is below the reserve of ${amount(reserve, decimals)}, so it cannot win.`,
    buying && !geographic && lookLikeDegrees(location) &&
      "Your location looks like degrees, but this auction reads it as x and y in metres.",
    kind !== "withdraw" && pricing === "gmax" && GMAX_WARNING,
  ].filter(Boolean);
}

function secretPart({ kind, price, channels }, auction) {
  const buying = kind === "buy";
  const trust = auction.active ? "unless they collude" : "while they keep to the protocol";
  return h(
    "section.part.secret",
    h("h4", "Secret"),
    facts(
      [buying ? "Bid per channel" : "Ask per channel", amount(price, auction.decimals)],
      buying && ["Channels wanted", amount(channels)],
    ),
    h("p", `Split between the auctioneer and the agent. Neither can read it, ${trust}.`),
  );
}

function publicPart({ kind, channels, location }, auction, id) {
  const unit = auction.geographic ? "°" : " m";
  const place = (name, axis) => [name, decimal(location[axis]) + unit];
  return h(
    "section.part.public",
    h("h4", "Public"),
    facts(
      ["Your id", named(id)],
      ["Action", VERBS[kind]],
      kind === "sell" && ["Channels offered", amount(channels)],
      ...(kind === "buy" ? axes(auction).map(place) : []),
    ),
    h("p", "The gateway, the auctioneer and the agent see this, and the time."),
  );
}

function afterwards({ kind }, { totals, pricing }) {
  const readers = totals ? "The operator and both parties see" : "Anybody can see";
  const leak =
    kind === "buy"
      ? `${PRICINGS[pricing].losing} If you win, the outcome can show how many channels you wanted.`
      : "If you lose, your ask may become the sellers' price and be traced to you.";
  return h("p.quiet", `${readers} the outcome: who took part, who won, and the prices. ${leak}`);
}

function withRemedy(fault) {
  if (!(fault instanceof Failure)) return fault;
  const remedy = fault.code
    ? REMEDIES.get(fault.code) ?? ""
    : "No valid receipt came, so your message may or may not count. Send it again.";
  return new Failure(`${fault.message} ${remedy}`);
}

/** Calls `tried` after each attempt, with what was sent if a receipt came. */
export function review(order, auction, bidder, { back, tried }) {
  const [report, withdrawing] = [h("div"), order.kind === "withdraw"];
  let prepared;
  const send = action(report, async () => {
    // A second press repeats the same message, which the parties then answer as before.
    prepared ??= await bidder.prepare(auction, order);
    let sent;
    try {
      sent = await bidder.send(prepared);
    } catch (fault) {
      throw withRemedy(fault);
    } finally {
      await tried(sent);
    }
  });
  const parts = [!withdrawing && secretPart(order, auction), publicPart(order, auction, bidder.id)];
  return [
    heading("h3", `Review your ${NOUNS[order.kind]}`),
    warnings(order, auction).map((text) => note("warning", text)),
    h("div.parts", parts),
    !withdrawing && afterwards(order, auction),
    h("p.quiet", "This replaces whatever you sent to this auction before."),
    h("div.buttons", button(`Send ${NOUNS[order.kind]}`, send, "primary"), button("Change", back)),
    report,
  ];
}
