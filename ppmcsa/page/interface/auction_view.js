// This view shows one auction's terms, and whatever the bidder can do in its present state.

import {
  button, explain, fill, h, heading, note, printable, show, waiting,
} from "./elements.js";
import { messagesPanel } from "./messages.js";
import { orderForm } from "./order_form.js";
import { resultView } from "./result.js";
import { receiptView, review } from "./review.js";
import { standingView } from "./standing_view.js";
import { lotTerms, mainTerms, otherTerms, stateChip } from "./wording.js";

const MISSED_IDS =
  "The page could not learn what stands, so other devices' ids may still stand. Refresh to check.";

/** Leads from form to review to receipt and back in `panel`, and gives the card of what stands. */
async function takePart(panel, auction, bidder, messages) {
  const card = h("section.card", { "aria-label": "What stands" });
  let standing;
  let mayMissIds = false;
  messages.whenLoaded = async () => {
    standing = await bidder.standing(auction);
    if (!standing.confirmed) mayMissIds = true;
    fill(card, standingView(standing, auction, bidder.id));
    await messages.update();
  };
  function showOrders([{ kind }], view) {
    const warned = mayMissIds && kind === "withdraw";
    show(panel, warned && note("warning", MISSED_IDS), view);
  }
  const form = () =>
    orderForm(auction, bidder, standing.positions, (orders) =>
      showOrders(orders, review(orders, auction, bidder, { back, tried })),
    );
  const back = () => show(panel, form());
  async function tried(orders, sent) {
    await messages.whenLoaded();
    const stored = sent.filter((each) => each.receipt).length;
    if (stored === orders.length) showOrders(orders, receiptView(orders, sent, auction, back));
  }
  await messages.whenLoaded();
  fill(panel, form());
  return card;
}

async function showResult(panel, auction, bidder) {
  const placeholder = waiting("Checking the result…");
  fill(panel, placeholder);
  const shown = await bidder
    .results(auction)
    .then((found) => resultView(found, auction, bidder.id))
    .catch((fault) => [h("h3", "No verified result"), note("bad", explain(fault))]);
  // Receipts that were loaded meanwhile have begun a later check.
  if (placeholder.parentNode) fill(panel, shown);
}

function ended({ state, reason }) {
  if (state === "clearing") {
    return [h("h3", "Bidding has closed"), h("p", "The market is clearing. Refresh in a while.")];
  }
  return [
    h("h3", "This auction has no outcome"),
    h("p", "The gateway reports that it ended early. Ask the operator what comes next."),
    reason && note("warning", `The gateway says: “${printable(reason)}”.`),
  ];
}

/** Shows the bidder's next step. If that is to bid, it gives the card of what stands. */
async function showStep(panel, notice, { bidder, goToKey }, messages) {
  const { auction, state } = notice;
  const cleared = state === "cleared";
  if (state !== "open" && !cleared) {
    fill(panel, ended(notice));
  } else if (!bidder) {
    const need = cleared ? "Load your key to see your result." : "Load or make a key to take part.";
    fill(panel, h("p", need), h("div.buttons", button("Go to your key", goToKey)));
  } else if (cleared) {
    panel.setAttribute("aria-live", "polite");
    messages.whenLoaded = () => showResult(panel, auction, bidder);
    messages.whenLoaded();
  } else if (bidder.objectionTo(auction)) {
    fill(panel, note("warning", bidder.objectionTo(auction)));
  } else {
    return takePart(panel, auction, bidder, messages);
  }
  return null;
}

async function sections(name, gateway, visitor, chip) {
  const messages = visitor.bidder && messagesPanel(visitor.bidder, name);
  await messages?.update();
  try {
    const notice = await gateway.notice(name);
    const { auction, state } = notice;
    const panel = h("section.card.step");
    const summary = h("summary", "All terms, as both parties signed them");
    const more = h("details.more", summary, otherTerms(auction));
    const stated = [lotTerms(auction), mainTerms(auction, state), more];
    const terms = h("section.card", { "aria-label": "Terms" }, stated);
    fill(chip, stateChip(notice));
    const standingCard = await showStep(panel, notice, visitor, messages);
    return [state === "open" ? [terms, standingCard, panel] : [panel, terms], messages?.element];
  } catch (fault) {
    // Receipts are evidence, so they must not depend on the gateway.
    return [note("bad", explain(fault)), messages?.element];
  }
}

export function auctionView(name, gateway, keys, refresh) {
  const body = h("div.stack", waiting("Asking the gateway…"));
  const chip = h("span");
  const visitor = { bidder: keys.bidder, goToKey: () => keys.focus() };
  sections(name, gateway, visitor, chip).then((found) => fill(body, found));
  return [
    h("div.title", h("a.back", { href: "#" }, "All auctions"), button("Refresh", refresh)),
    h("div.title.name", heading("h2", name), chip),
    body,
  ];
}
