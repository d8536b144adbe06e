// What the bidder has sent to one auction, and its receipts.

import { button, download, explain, fileButton, fill, h, named, note, slug } from "./elements.js";
import { readFile } from "./key_panel.js";
import { NOUNS, plural, whenSent } from "./wording.js";

const MOST_LISTED = 10;

/** Several go into one file, a line each. */
export function saveReceipts(messages) {
  const [{ auction, submission: { bidder, sequence } }, more] = [messages[0], messages.length - 1];
  const ending = more ? `-and-${more}-more.jsonl` : ".json";
  const content = messages.map((sent) => sent.content).join("");
  download(`${auction}-${slug(bidder)}-${sequence}${ending}`, content);
}

function row(sent) {
  const { kind } = sent.submission;
  const signers = sent.receipt?.agent_signature ? "both parties" : "the auctioneer";
  const without = sent.refused ? "Refused" : "No receipt";
  const standing = sent.receipt ? `Signed by ${signers}` : without;
  const when = `sent ${whenSent(sent)}`;
  const save = button("Save", () => saveReceipts([sent]));
  save.setAttribute("aria-label", `Save the ${NOUNS[kind]} ${when}`);
  const about = h("small", named(sent.submission.bidder), ` · ${when}`);
  return h("li", h("div", h("b", NOUNS[kind]), ` · ${standing}`, about), save);
}

/** `whenLoaded` is called once saved receipts are taken in. */
export function messagesPanel({ receipts }, name) {
  const [list, report] = [h("div"), h("div")];

  async function update() {
    const history = (await receipts.of(name)).reverse();
    const fleeting = "This browser is not keeping receipts. Save each before you close the page.";
    fill(
      list,
      history.length
        ? h("ol.messages", history.slice(0, MOST_LISTED).map(row))
        : h("p.quiet", "This browser holds none for this auction."),
      history.length > 1 &&
        h("div.buttons", button(`Save all ${history.length}`, () => saveReceipts(history))),
      !receipts.durable && note("warning", fleeting),
    );
  }

  async function load(files) {
    const [auctions, faults] = [[], []];
    for (const file of files) {
      try {
        auctions.push((await readFile(file, (text) => receipts.load(text)))[0].auction);
      } catch (fault) {
        faults.push(note("bad", explain(fault)));
      }
    }
    const names = [...new Set(auctions)].join(", ");
    const taken = `Loaded ${plural(auctions.length, "file")}, for ${names}.`;
    await update();
    fill(report, auctions.length > 0 && note("good", taken), faults);
    panel.whenLoaded();
  }

  const buttons = h("div.buttons", fileButton("Load receipts", report, load, true));
  const element = h("section.card", h("h3", "Your receipts"), list, buttons, report);
  const panel = { element, update, whenLoaded() {} };
  return panel;
}
