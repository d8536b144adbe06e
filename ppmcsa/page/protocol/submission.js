// This module makes what a bidder sends, and checks the receipt. Both stay the JSON that travels.

import {
  EMPTY, f64, framed, fromBase64, fromHex, joined, sha256, statement, toBase64, u32, u64,
} from "./bytes.js";
import { InputError, VerificationError } from "./errors.js";
import { seal } from "./hpke.js";
import { bytes, exactly, including, listOf, oneOf, optional, text, whole } from "./json.js";
import { checkOffer, checkSite } from "./lot.js";
import { additiveShares, boundShares } from "./shares.js";
import { PARTIES, checkSigned, isSigned } from "./signing.js";

const FRESH_SECONDS = 60;
const isLocation = (value) => listOf(Number.isFinite)(value) && value.length === 2;

export const isSubmission = exactly({
  kind: oneOf("sell", "buy", "withdraw"),
  bidder: text,
  sequence: whole(1),
  channels: optional(whole(1, 2 ** 32 - 1)),
  location: optional(isLocation),
  auctioneer_share: optional(bytes()),
  agent_share: optional(bytes()),
  announcement: bytes(32),
  signature: bytes(64),
  key: optional(bytes(32)),
  commitments: optional(bytes(32)),
});

function header({ announcement, kind, bidder, sequence, channels, location, key }) {
  let open = EMPTY;
  if (channels) open = u32(channels);
  else if (location) open = joined(...location.map(f64));
  const own = key ? [fromBase64(key)] : [];
  return framed(fromBase64(announcement), kind, bidder, u64(sequence), open, ...own);
}

export function signedBytes(sent) {
  const sealed = [sent.auctioneer_share, sent.agent_share, ...(sent.key ? [sent.commitments] : [])];
  const fields = sealed.map((field) => fromBase64(field ?? ""));
  return joined(statement("submission"), header(sent), framed(...fields));
}

export const digestOf = async (sent) => toBase64(await sha256(signedBytes(sent)));
export const isSignedBy = (sent, key) => isSigned(key.publicKey, sent.signature, signedBytes(sent));

/** Refuses an order outside the terms, since a secret value out of range would wrap unseen. */
function checkOrder({ kind, price, channels, location }, auction, id) {
  const most = kind === "sell" ? auction.maxOffer : auction.maxWanted;
  const placed = kind === "buy" ? isLocation(location) : kind === "sell";
  const inRange = whole(1, auction.maxPrice)(price) && whole(1, most)(channels);
  if (!placed || !inRange) {
    throw new InputError("The price, the channels or the location is outside the auction's terms.");
  }
  if (kind === "sell") checkOffer(auction.lot, id, channels);
  else checkSite(auction.lot, location);
}

async function sealedFields(draft, { price, channels }, auction) {
  const buying = draft.kind === "buy";
  const values = [price, buying ? channels : 0];
  const widths = [auction.bits, buying ? auction.maxWanted.toString(2).length : 0];
  const { plaintexts, commitments } = auction.active
    ? await boundShares(values, widths, header(draft))
    : additiveShares(values, auction.bits);
  const fields = commitments ? { commitments: toBase64(commitments) } : {};
  for (const [n, party] of PARTIES.entries()) {
    const info = joined(statement("share", party), header(draft));
    const bundle = await seal(fromBase64(auction.sealingKeys[party]), info, plaintexts[n]);
    fields[`${party}_share`] = toBase64(bundle);
  }
  return fields;
}

/**
 * Turns an order into a sealed and signed message. An order has a `kind`. Unless it withdraws, it
 * has `channels` and a `price` in units of 10^-decimals, and to buy it has a `location` too.
 */
export async function compose(order, auction, bidder, sequence, key) {
  const { kind } = order;
  if (kind !== "withdraw") checkOrder(order, auction, bidder);
  const draft = { kind, bidder, sequence, announcement: auction.digest };
  if (kind === "sell") draft.channels = order.channels;
  if (kind === "buy") draft.location = order.location.map((value) => value + 0); // −0 becomes 0.
  if (auction.active) draft.key = toBase64(key.publicKey);
  if (kind !== "withdraw") Object.assign(draft, await sealedFields(draft, order, auction));
  return { ...draft, signature: toBase64(await key.sign(signedBytes(draft))) };
}

export async function standingRequest(auction, key, expires, start) {
  const fields = [fromBase64(auction.digest), key.publicKey, u64(expires), start];
  const signature = toBase64(await key.sign(statement("standing request", ...fields)));
  return { key: toBase64(key.publicKey), expires, start, signature };
}

/** Says whether the auctioneer signed a page of what stands, and that is final or fresh. */
export async function isConfirmed(page, auction, asked, pins) {
  if (!whole(0)(page.at)) return false;
  if (page.final !== true && Math.abs(Date.now() / 1000 - page.at) > FRESH_SECONDS) return false;
  const kindOf = (message) => (text(message?.kind) ? message.kind : "");
  const rows = page.ids.flatMap((each) => [each.id, kindOf(each.submission), kindOf(each.pending)]);
  const head = [fromBase64(auction.digest), fromBase64(asked.key), asked.start, u64(page.at)];
  const final = Uint8Array.of(page.final === true ? 1 : 0);
  const signed = statement("standing answer", ...head, final, page.next ?? "", ...rows);
  return isSigned(fromHex(pins.auctioneer), page.signature, signed);
}

/** Gives a receipt's checked fields. The agent signs too if `sent.key` marks an active auction. */
export async function verifyReceipt(receipt, sent, pins) {
  const { announcement, bidder, sequence } = sent;
  const expected = { announcement, bidder, sequence, submission: await digestOf(sent) };
  const forms = Object.entries(expected).map(([field, value]) => [field, oneOf(value)]);
  if (!including(Object.fromEntries(forms))(receipt)) {
    throw new VerificationError("The receipt is for another message. Tell the operator.");
  }
  const fields = [fromBase64(announcement), bidder, u64(sequence), fromBase64(expected.submission)];
  const { signature, agent_signature } = receipt;
  const signatures = { auctioneer: signature, agent: agent_signature };
  const parties = sent.key ? PARTIES : ["auctioneer"];
  await checkSigned("receipt", statement("receipt", ...fields), signatures, pins, parties);
  return { ...expected, signature, ...(sent.key && { agent_signature }) };
}
