// One auction: its terms, and whatever the bidder can do in its present state.

import {
  button, explain, fill, h, heading, note, printable, show, waiting,
} from "./elements.js";
import { messagesPanel, saveReceipt } from "./messages.js";
import { orderForm } from "./order_form.js";
import { resultView, saveResult } from "./result.js";
import { review } from "./review.js";
import { NOUNS, mainTerms, otherTerms, stateChip } from "./wording.js";

function receiptView(sent, auction, again) {
  const signers = auction.active ? "The auctioneer and the agent both" : "The auctioneer";
  return [
    heading("h3.headline", `Your ${NOUNS[sent.submission.kind]} is stored`),
    h("ul.checks", h("li", `${signers} signed a receipt for it.`)),
    h(
      "p",
      "Save the receipt beside your key file: it is your evidence, and holds no secret. " +
        "You can leave now, and come back with your key after the close.",
    ),
    h(
      "div.buttons",
      button("Save receipt", () => saveReceipt(sent), "primary"),
      button("Change or withdraw", again),
    ),
  ];
}

/** From the form to the review to the receipt, and round again. */
function takePart(panel, auction, bidder, firstKind, messages) {
  const form = orderForm(auction, firstKind, messages.latest, (order) =>
    show(panel, review(order, auction, bidder, { back, tried })),
  );
  const back = () => show(panel, form);
  async function tried(sent) {
    await messages.update();
    if (sent) show(panel, receiptView(sent, auction, back));
  }
  fill(panel, form);
}

async function showResult(panel, auction, bidder) {
  const placeholder = waiting("Checking the result…");
  fill(panel, placeholder);
  const shown = await bidder
    .result(auction)
    .then((result) => resultView(result, auction))
    .catch((fault) => [
      h("h3", "No verified result"),
      note("bad", explain(fault)),
      fault.document && saveResult(fault.document),
    ]);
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
    const kinds = (await bidder.receipts.all()).map(({ submission }) => submission.kind);
    takePart(panel, auction, bidder, kinds.findLast((k) => k !== "withdraw") ?? "buy", messages);
  }
}

async function sections(name, gateway, visitor, chip) {
  const messages = visitor.bidder && messagesPanel(visitor.bidder, name);
  await messages?.update();
  try {
    const notice = await gateway.notice(name);
    const [{ auction, state }, panel] = [notice, h("section.card.step")];
    const summary = h("summary", "All terms, as both parties signed them");
    const more = h("details.more", summary, otherTerms(auction));
    const terms = h("section.card", { "aria-label": "Terms" }, mainTerms(auction, state), more);
    fill(chip, stateChip(state));
    await showStep(panel, notice, visitor, messages);
    return [state === "open" ? [terms, panel] : [panel, terms], messages?.element];
  } catch (fault) {
    // Receipts are evidence, so they must not depend on the gateway.
    return [note("bad", explain(fault)), messages?.element];
  }
}

export function auctionView(name, gateway, keys, refresh) {
  const [body, chip] = [h("div.stack", waiting("Asking the gateway…")), h("span")];
  const visitor = { bidder: keys.bidder, goToKey: () => keys.focus() };
  sections(name, gateway, visitor, chip).then((found) => fill(body, found));
  return [
    h("div.title", h("a.back", { href: "#" }, "All auctions"), button("Refresh", refresh)),
    h("div.title.name", heading("h2", name), chip),
    body,
  ];
}
