// This module keeps what a bidder has sent, with the receipts, in the Python client's file format.
// Those files hold no secret, so the browser may keep them.

import { isName } from "../protocol/announcement.js";
import { Failure, InputError } from "../protocol/errors.js";
import { including, isObject, oneOf, optional, parse, text } from "../protocol/json.js";
import { digestOf, isSignedBy, isSubmission, verifyReceipt } from "../protocol/submission.js";

const FORMAT = 1;
const isSent = including({
  format: oneOf(FORMAT),
  auction: isName,
  submission: isSubmission,
  receipt: optional(isObject),
  refused: optional(text),
  served: optional(oneOf(true, false)),
});

export const bySequence = (a, b) => a.submission.sequence - b.submission.sequence;

/**
 * Finds this device's receipted message that `sent` overrules, if `sent` is `served`: known only
 * from the auctioneer. `history` has one id's messages in the order of their numbers.
 */
export function overruledBy(sent, history) {
  if (!sent?.served) return undefined;
  const earlier = history.slice(0, history.indexOf(sent));
  return earlier.findLast((each) => each.receipt && !each.served);
}

/** Adds a message's digest and its file's text. Even if `refused`, it may have arrived. */
async function record({ auction, submission, receipt = null, refused, served }) {
  const digest = await digestOf(submission);
  const fields = { format: FORMAT, auction, submission, receipt, refused, served };
  return { ...fields, digest, content: `${JSON.stringify(fields)}\n` };
}

/** Parses a receipt file, which has one message, or one on each line if it holds several. */
function messagesIn(content) {
  for (const texts of [[content], content.trim().split("\n")]) {
    try {
      const messages = texts.map(parse);
      if (messages.every(isSent)) return messages;
    } catch {
      // A file that is not one JSON document may still have one on each line.
    }
  }
  throw new InputError("it is no receipt, or it is damaged. Choose a receipt's .json file.");
}

export class Receipts {
  /** This turns false if the browser's storage fails. Messages then last until the page closes. */
  durable = true;
  #known = new Map();
  #recalled = new Map();

  /** Holds the messages of the key file's own `id`, and of any other that `key` has signed for. */
  constructor(pins, id, key) {
    Object.assign(this, { pins, id, key });
    this.prefix = `ppmcsa ${JSON.stringify([pins.auctioneer, pins.agent, id])} `;
  }

  async #read(content) {
    const found = [];
    for (const sent of messagesIn(content)) {
      const { submission } = sent;
      if (submission.bidder !== this.id && !(await isSignedBy(submission, this.key))) continue;
      const receipt = sent.receipt && verifyReceipt(sent.receipt, submission, this.pins);
      try {
        found.push(await record({ ...sent, receipt: await receipt }));
      } catch {
        throw new InputError("it was changed, or is another market's. Restore it from a copy.");
      }
    }
    if (found.length) return found;
    throw new InputError("it is another bidder's. Load that bidder's key first.");
  }

  /** Notes a message and says whether it is news. An older copy never takes a receipt away. */
  #learn(sent) {
    const known = this.#known.get(sent.digest);
    const isOwnReceipt = Boolean(sent.receipt) && !sent.served;
    const news = !known?.receipt || (known.served && isOwnReceipt);
    if (news) this.#known.set(sent.digest, sent);
    return news;
  }

  /** Reads the storage anew and checks it, since other tabs and other pages can write to it. */
  async #recall() {
    let stored = [];
    try {
      stored = Object.entries(localStorage).filter(([key]) => key.startsWith(this.prefix));
    } catch {
      this.durable = false;
    }
    for (const [key, content] of stored) {
      if (this.#recalled.get(key) === content) continue;
      try {
        for (const sent of await this.#read(content)) this.#learn(sent);
      } catch (fault) {
        if (!(fault instanceof Failure)) throw fault;
      }
      this.#recalled.set(key, content);
    }
  }

  async #store(messages) {
    await this.#recall();
    for (const sent of messages.filter((each) => this.#learn(each))) {
      try {
        localStorage.setItem(this.prefix + sent.digest, sent.content);
        this.#recalled.set(this.prefix + sent.digest, sent.content);
      } catch {
        this.durable = false;
      }
    }
    return messages;
  }

  async keep(messages) {
    return this.#store(await Promise.all(messages.map(record)));
  }

  /** Checks the text of a saved receipt file, and keeps this bidder's messages from it. */
  async load(content) {
    return this.#store(await this.#read(content));
  }

  /** Gives every kept message, of any auction, from the lowest number to the highest. */
  async all() {
    await this.#recall();
    return [...this.#known.values()].sort(bySequence);
  }

  async of(auction) {
    return (await this.all()).filter((sent) => sent.auction === auction);
  }
}
