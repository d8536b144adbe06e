// This module verifies a signed outcome, or a signed summary and a bidder's line in it.

import { fromBase64, sha256, statement, toBase64 } from "./bytes.js";
import { VerificationError } from "./errors.js";
import { bytes, canonical, including, isObject, listOf, whole, without } from "./json.js";
import { checkSigned } from "./signing.js";

const UNSIGNED = { outcome: ["stats", "you"], summary: ["you", "proof"] };
const isProvenLine = including({
  you: isObject,
  proof: including({ index: whole(0), path: listOf(bytes(32)) }),
});

/** Verifies an "outcome" or a "summary", as `what` says, and drops its unsigned fields. */
export async function verifyPublished(what, document, auction, pins) {
  const fields = without(isObject(document) ? document : {}, "signatures", ...UNSIGNED[what]);
  await checkSigned(what, statement(what, canonical(fields)), document?.signatures, pins);
  if (fields.auction !== auction.name || fields.announcement !== auction.digest) {
    throw new VerificationError(`The gateway served another auction's ${what}. Tell the operator.`);
  }
  const { auctioneer, agent } = document.signatures;
  return { ...fields, signatures: { auctioneer, agent } };
}

/** Finds one bidder's part of a whole outcome. A buyer pays `amount`; a seller receives it. */
export function partIn(outcome, id) {
  const counted = outcome.counted.some(([name]) => name === id);
  const sale = outcome.sellers.find((seller) => seller.id === id);
  const won = sale
    ? { ...sale, price: outcome.seller_price }
    : outcome.buyers.find((buyer) => buyer.id === id);
  const { channels = 0, price = null, amount = 0, assigned = [] } = won ?? {};
  return { id, counted, channels, price, amount, assigned };
}

export async function lineRequest(auction, bidder, key) {
  const signature = await key.sign(statement("line request", fromBase64(auction.digest), bidder));
  return { bidder, signature: toBase64(signature) };
}

/** Checks a leaf's Merkle proof as in RFC 9162, 2.1.3.2. `root` and `path` are in base64. */
export async function treeIncludes(root, size, leaf, index, path) {
  if (index >= size) return false;
  let [place, last] = [index, size - 1];
  let node = await sha256([0], leaf);
  for (const sibling of path.map(fromBase64)) {
    if (last === 0) return false;
    if (place % 2 === 1 || place === last) {
      node = await sha256([1], sibling, node);
      while (place % 2 === 0 && place !== 0) [place, last] = [place >> 1, last >> 1];
    } else {
      node = await sha256([1], node, sibling);
    }
    [place, last] = [place >> 1, last >> 1];
  }
  return last === 0 && toBase64(node) === root;
}

export async function verifyLine(reply, summary, id) {
  if (isProvenLine(reply) && reply.you.id === id) {
    const { you, proof: { index, path } } = reply;
    const leaf = statement("line", canonical(you));
    if (await treeIncludes(summary.root, summary.bidders, leaf, index, path)) {
      return { you, proof: { index, path } };
    }
  }
  throw new VerificationError(
    "The result that the gateway served is not yours in the signed summary. " +
      "Do not rely on it, and tell the operator and the agent.",
  );
}
