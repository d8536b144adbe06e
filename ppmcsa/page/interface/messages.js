// What the bidder has sent to one auction, and its receipts.

import { button, download, explain, fileButton, fill, h, note } from "./elements.js";
import { readFile } from "./key_panel.js";
import { NOUNS, localTime, plural } from "./wording.js";

export const saveReceipt = (sent) => download(sent.fileName, sent.content);

/** The page and the commands both number a message by the clock. */
const sentAt = ({ submission }) => localTime(submission.sequence, true);

/** What will count, unless something more is sent. */
function whatStands(newestFirst) {
  const last = newestFirst.find((sent) => !sent.refused);
  if (!last) return null;
  const which = `Your ${NOUNS[last.submission.kind]} of ${sentAt(last)}`;
  if (last.receipt) return note("good", `${which} stands.`);
  return note("warning", `${which} got no receipt, and may or may not count. Send it again.`);
}

function row(sent) {
  const { kind } = sent.submission;
  const signers = sent.receipt?.agent_signature ? "both parties" : "the auctioneer";
  const without = sent.refused ? "Refused" : "No receipt";
  const standing = sent.receipt ? `Signed by ${signers}` : without;
  const when = sentAt(sent);
  const save = button("Save", () => saveReceipt(sent));
  save.setAttribute("aria-label", `Save the ${NOUNS[kind]} of ${when}`);
  return h("li", h("div", h("b", NOUNS[kind]), ` · ${standing}`, h("small", when)), save);
}

/** `latest` is for the form to show. `whenLoaded` is called once saved receipts are taken in. */
export function messagesPanel({ receipts }, name) {
  const [list, report, latest] = [h("div"), h("div"), h("div")];

  async function update() {
    const history = (await receipts.of(name)).reverse();
    const fleeting = "This browser is not keeping receipts. Save each before you close the page.";
    fill(latest, whatStands(history));
    fill(
      list,
      history.length
        ? h("ol.messages", history.map(row))
        : h("p.quiet", "This browser holds none for this auction."),
      !receipts.durable && note("warning", fleeting),
    );
  }

  async function load(files) {
    const [auctions, faults] = [[], []];
    for (const file of files) {
      try {
        auctions.push((await readFile(file, (text) => receipts.load(text))).auction);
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
  const panel = { element, latest, update, whenLoaded() {} };
  return panel;
}
