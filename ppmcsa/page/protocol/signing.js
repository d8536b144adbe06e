// Ed25519, on WebCrypto.

import { fromBase64, fromHex, joined, toHex } from "./bytes.js";
import { VerificationError } from "./errors.js";
import { bytes } from "./json.js";

export const PARTIES = ["auctioneer", "agent"];

/** RFC 8410. WebCrypto imports no bare private key. */
const PKCS8_PREFIX = fromHex("302e020100300506032b657004220420");
const FIELD = 2n ** 255n - 19n;
const ORDER_8_Y = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;
const SMALL_ORDER_Y = [0n, 1n, FIELD - 1n, ORDER_8_Y, FIELD - ORDER_8_Y];

export async function signingKey(seed) {
  const wrapped = joined(PKCS8_PREFIX, seed);
  const key = await crypto.subtle.importKey("pkcs8", wrapped, "Ed25519", true, ["sign"]);
  const { x } = await crypto.subtle.exportKey("jwk", key);
  return {
    publicKey: fromBase64(x.replaceAll("-", "+").replaceAll("_", "/")),
    sign: async (message) => new Uint8Array(await crypto.subtle.sign("Ed25519", key, message)),
  };
}

/** Anybody can sign for a point of small order, and browsers differ on whether they accept it. */
function isWeak(publicKey) {
  const y = BigInt(`0x${toHex(publicKey.slice().reverse())}`) % 2n ** 255n;
  return y >= FIELD || SMALL_ORDER_Y.includes(y);
}

/** `signature` is as it came in a document: base64, if it is honest. */
export async function isSigned(publicKey, signature, message) {
  if (isWeak(publicKey) || !bytes(64)(signature)) return false;
  const key = await crypto.subtle.importKey("raw", publicKey, "Ed25519", false, ["verify"]);
  return crypto.subtle.verify("Ed25519", key, fromBase64(signature), message);
}

/** `pins` has each party's public key in hex, as in market.toml. */
export async function checkSigned(what, message, signatures, pins, parties = PARTIES) {
  for (const party of parties) {
    if (!(await isSigned(fromHex(pins[party]), signatures?.[party], message))) {
      throw new VerificationError(
        `The ${what} does not carry the ${party}'s signature: it was changed, or it belongs to ` +
          "another market. Do not rely on it, and tell the operator and the agent.",
      );
    }
  }
}
