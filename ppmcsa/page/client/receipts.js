// What a bidder has sent, with the receipts, as the files of ppmcsa/client/receipts.py.
// They hold no secret, so the browser may keep them.

import { isName } from "../protocol/announcement.js";
import { fromBase64, toHex } from "../protocol/bytes.js";
import { Failure, InputError } from "../protocol/errors.js";
import { including, isObject, oneOf, optional, parse, text } from "../protocol/json.js";
import { digestOf, isSubmission, verifyReceipt } from "../protocol/submission.js";

const FORMAT = 1;
const isSent = including({
  format: oneOf(FORMAT),
  auction: isName,
  submission: isSubmission,
  receipt: optional(isObject),
  refused: optional(text),
});

/** With no receipt, a message may or may not have arrived: nobody signs a refusal. */
async function record({ auction, submission, receipt = null, refused }) {
  const digest = await digestOf(submission);
  const fileName = `${submission.sequence}-${toHex(fromBase64(digest).slice(0, 4))}.json`;
  const fields = { format: FORMAT, auction, submission, receipt, refused };
  return { ...fields, digest, fileName, content: `${JSON.stringify(fields, null, 2)}\n` };
}

/** A file has one message, or one on each line if the commands sent for many ids at once. */
function messagesIn(content) {
  for (const texts of [[content], content.trim().split("\n")]) {
    try {
      const messages = texts.map(parse);
      if (messages.every(isSent)) return messages;
    } catch {
      // Perhaps it has the other form.
    }
  }
  throw new InputError("it is no receipt, or it is damaged. Choose a receipt's .json file.");
}

export class Receipts {
  /** Whether the browser has stored all that was kept. If not, it lasts while the page is open. */
  durable = true;
  #known = new Map();

  constructor(pins, id) {
    this.pins = pins;
    this.id = id;
    this.prefix = `ppmcsa ${JSON.stringify([pins.auctioneer, pins.agent, id])} `;
  }

  async #read(content) {
    const own = messagesIn(content).find((sent) => sent.submission.bidder === this.id);
    if (!own) throw new InputError("it is another bidder's. Load that bidder's key first.");
    const receipt = own.receipt && verifyReceipt(own.receipt, own.submission, this.pins);
    try {
      return await record({ ...own, receipt: await receipt });
    } catch {
      throw new InputError("it was changed, or is another market's. Restore it from a copy.");
    }
  }

  /** Whether this is news. A message never loses its receipt to an older copy. */
  #learn(sent) {
    const news = !this.#known.get(sent.digest)?.receipt;
    if (news) this.#known.set(sent.digest, sent);
    return news;
  }

  /** Each time, as another tab may have sent something. Other pages can write here too. */
  async #recall() {
    let stored = [];
    try {
      stored = Object.entries(localStorage).filter(([key]) => key.startsWith(this.prefix));
    } catch {
      this.durable = false;
    }
    for (const [key, content] of stored) {
      if (this.#known.get(key.slice(this.prefix.length))?.content === content) continue;
      try {
        this.#learn(await this.#read(content));
      } catch (fault) {
        if (!(fault instanceof Failure)) throw fault;
      }
    }
  }

  async #store(sent) {
    await this.#recall();
    try {
      if (this.#learn(sent)) localStorage.setItem(this.prefix + sent.digest, sent.content);
    } catch {
      this.durable = false;
    }
    return sent;
  }

  async keep(message) {
    return this.#store(await record(message));
  }

  /** Takes in the text of a saved receipt. */
  async load(content) {
    return this.#store(await this.#read(content));
  }

  /** Oldest first. */
  async all() {
    await this.#recall();
    return [...this.#known.values()].sort((a, b) => a.submission.sequence - b.submission.sequence);
  }

  async of(auction) {
    return (await this.all()).filter((sent) => sent.auction === auction);
  }
}
