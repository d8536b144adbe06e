// This module makes and checks Ed25519 signatures with the browser's WebCrypto.

import { fromBase64, fromHex, joined, statement, toBase64, toHex } from "./bytes.js";
import { InputError, VerificationError } from "./errors.js";
import { x25519 } from "./hpke.js";
import { bytes } from "./json.js";

export const PARTIES = ["auctioneer", "agent"];

/** These bytes make a PKCS #8 key (RFC 8410) of a seed, as WebCrypto imports no bare one. */
const PKCS8_PREFIX = fromHex("302e020100300506032b657004220420");
const TRIAL = statement("key trial");
const FIELD = 2n ** 255n - 19n;
const ORDER_8_Y = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;
const SMALL_ORDER_Y = [0n, 1n, FIELD - 1n, ORDER_8_Y, FIELD - ORDER_8_Y];

const toNumber = (little) => BigInt(`0x${toHex(little.slice().reverse())}`);
const toUrl = (raw) => toBase64(raw).replaceAll("+", "-").replaceAll("/", "_").replace("=", "");

function signer(key, publicKey) {
  const sign = async (message) => new Uint8Array(await crypto.subtle.sign("Ed25519", key, message));
  return { publicKey, sign };
}

/**
 * Imports a seed as a JWK, the only form in which WebKitGTK takes one that begins with a zero byte.
 * A JWK needs the public point: X25519 gives its u, RFC 7748 (4.1) its y, and a trial x's sign.
 */
async function keyByJwk(seed) {
  const u = toNumber(await x25519(new Uint8Array(await crypto.subtle.digest("SHA-512", seed))));
  let y = u + FIELD - 1n; // The loop divides this by u + 1, by Fermat's little theorem.
  for (let base = u + 1n, power = FIELD - 2n; power; power >>= 1n, base = base ** 2n % FIELD) {
    if (power & 1n) y = (y * base) % FIELD;
  }
  for (const point of [y, y + 2n ** 255n]) {
    const publicKey = fromHex(point.toString(16).padStart(64, "0")).reverse();
    const jwk = { kty: "OKP", crv: "Ed25519", d: toUrl(seed), x: toUrl(publicKey) };
    const importing = crypto.subtle.importKey("jwk", jwk, "Ed25519", false, ["sign"]);
    const found = await importing.then((key) => signer(key, publicKey), () => null);
    if (!found) continue;
    const signature = toBase64(await found.sign(TRIAL));
    if (await isSigned(publicKey, signature, TRIAL)) return found;
  }
  throw new InputError("this browser cannot use this key. Open the page in another.");
}

export async function signingKey(seed) {
  const wrapped = joined(PKCS8_PREFIX, seed);
  try {
    const key = await crypto.subtle.importKey("pkcs8", wrapped, "Ed25519", true, ["sign"]);
    const { x } = await crypto.subtle.exportKey("jwk", key);
    return signer(key, fromBase64(x.replaceAll("-", "+").replaceAll("_", "/")));
  } catch {
    return keyByJwk(seed);
  }
}

/** Spots a key of small order, for which anybody can sign, since some browsers accept one. */
function isWeak(publicKey) {
  const y = toNumber(publicKey) % 2n ** 255n;
  return y >= FIELD || SMALL_ORDER_Y.includes(y);
}

/** Says whether `signature`, which may be any value from a document, is valid and in base64. */
export async function isSigned(publicKey, signature, message) {
  if (isWeak(publicKey) || !bytes(64)(signature)) return false;
  const key = await crypto.subtle.importKey("raw", publicKey, "Ed25519", false, ["verify"]);
  return crypto.subtle.verify("Ed25519", key, fromBase64(signature), message);
}

/** Throws unless each party signed the message. `pins` has their public keys, in hex. */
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
