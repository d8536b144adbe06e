// A seller or buyer: it submits, leaves, and later checks the result against its receipts.

import { fromHex, toHex } from "../protocol/bytes.js";
import { InputError, RefusedError } from "../protocol/errors.js";
import { lineRequest } from "../protocol/published.js";
import { signingKey } from "../protocol/signing.js";
import { compose } from "../protocol/submission.js";
import { audit } from "./audit.js";
import { Receipts } from "./receipts.js";

export class Bidder {
  #key;
  #gateway;

  static async open(file, gateway) {
    return new Bidder(file, await signingKey(fromHex(file.privateKey)), gateway);
  }

  constructor(file, key, gateway) {
    this.#key = key;
    this.#gateway = gateway;
    this.file = file;
    this.id = file.id;
    this.publicKey = toHex(key.publicKey);
    this.receipts = new Receipts(file.market, file.id);
  }

  /** Why this key sends nothing to the auction, if that is so. */
  objectionTo({ active, vetted }) {
    const unmet =
      (this.file.requireActive && !active && "semi-honest, and your key requires active security") ||
      (this.file.requireVetted && !vetted && "not vetted, and your key requires vetted bidders");
    const remedy = "Ask the operator for such an auction, or change that choice under your key.";
    return unmet ? `This auction is ${unmet}. ${remedy}` : null;
  }

  /** The message is kept before it leaves, since it may count even if no receipt comes. */
  async prepare(auction, order) {
    if (this.objectionTo(auction)) throw new InputError(this.objectionTo(auction));
    // The clock keeps the numbers rising even if the receipts are lost.
    const last = (await this.receipts.of(auction.name)).at(-1)?.submission.sequence ?? 0;
    const sequence = Math.max(Date.now(), last + 1);
    const submission = await compose(order, auction, this.id, sequence, this.#key);
    return this.receipts.keep({ auction: auction.name, submission });
  }

  /** Safe to repeat. */
  async send({ auction, submission }) {
    try {
      const receipt = await this.#gateway.submit(auction, submission);
      return await this.receipts.keep({ auction, submission, receipt });
    } catch (fault) {
      const refused = fault instanceof RefusedError ? fault.code : undefined;
      await this.receipts.keep({ auction, submission, refused });
      throw fault;
    }
  }

  async result(auction) {
    const [id, key] = [this.id, this.#key];
    const signed = await this.#gateway.published(auction);
    const line = auction.totals
      ? await this.#gateway.line(signed, await lineRequest(auction, id, key))
      : null;
    return audit(signed, line, { id, key, messages: await this.receipts.of(auction.name) });
  }
}
