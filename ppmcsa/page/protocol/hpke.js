// This is RFC 9180's single-shot seal in base mode, with X25519, HKDF-SHA256 and AES-128-GCM.

import { EMPTY, fromHex, joined, random, u16 } from "./bytes.js";
import { VerificationError } from "./errors.js";

const KEM = joined("KEM", u16(0x20));
const SUITE = joined("HPKE", u16(0x20), u16(1), u16(1));
/** These bytes make a PKCS #8 key (RFC 8410) of the bare X25519 key that follows them. */
const PKCS8_PREFIX = fromHex("302e020100300506032b656e04220420");
const BASE_POINT = joined([9], new Uint8Array(31));

// WebCrypto's HKDF cannot extract and expand apart, so both steps are made from its HMAC.
async function hmac(key, message) {
  const algorithm = { name: "HMAC", hash: "SHA-256" };
  const imported = await crypto.subtle.importKey("raw", key, algorithm, false, ["sign"]);
  return new Uint8Array(await crypto.subtle.sign("HMAC", imported, message));
}

/** Extracts a key as RFC 9180's LabeledExtract does. RFC 5869 reads an empty salt as 32 zeros. */
function labeledExtract(suite, salt, label, material) {
  return hmac(salt.length ? salt : new Uint8Array(32), joined("HPKE-v1", suite, label, material));
}

/** Expands a key as RFC 9180's LabeledExpand does, but to one block of 32 bytes at most. */
async function labeledExpand(suite, key, label, info, length) {
  const block = await hmac(key, joined(u16(length), "HPKE-v1", suite, label, info, [1]));
  return block.slice(0, length);
}

/** Multiplies the point, or gives null if its order is small, as anybody would know the result. */
export async function x25519(scalar, point = BASE_POINT) {
  // X25519 overwrites the bits that are set here. WebKitGTK drops a key's outer zero bytes.
  const wrapped = joined(PKCS8_PREFIX, [scalar[0] | 1], scalar.slice(1, 31), [scalar[31] | 0x40]);
  const own = await crypto.subtle.importKey("pkcs8", wrapped, "X25519", false, ["deriveBits"]);
  try {
    const peer = await crypto.subtle.importKey("raw", point, "X25519", false, []);
    const bits = await crypto.subtle.deriveBits({ name: "X25519", public: peer }, own, 256);
    return new Uint8Array(bits).some(Boolean) ? new Uint8Array(bits) : null;
  } catch {
    return null;
  }
}

/** Encrypts to the recipient's key, and gives the encapsulated key followed by the ciphertext. */
export async function seal(recipient, info, plaintext) {
  const ephemeral = random(32);
  const enc = await x25519(ephemeral);
  const dh = await x25519(ephemeral, recipient);
  if (!enc || !dh) {
    throw new VerificationError(
      "The announcement holds a sealing key that would hide nothing, so nothing was sent. " +
        "Tell the operator and the agent.",
    );
  }
  const prk = await labeledExtract(KEM, EMPTY, "eae_prk", dh);
  const shared = await labeledExpand(KEM, prk, "shared_secret", joined(enc, recipient), 32);

  const context = joined(
    [0],
    await labeledExtract(SUITE, EMPTY, "psk_id_hash", EMPTY),
    await labeledExtract(SUITE, EMPTY, "info_hash", info),
  );
  const secret = await labeledExtract(SUITE, shared, "secret", EMPTY);
  const key = await labeledExpand(SUITE, secret, "key", context, 16);
  const iv = await labeledExpand(SUITE, secret, "base_nonce", context, 12);
  const cipher = await crypto.subtle.importKey("raw", key, "AES-GCM", false, ["encrypt"]);
  const sealed = await crypto.subtle.encrypt({ name: "AES-GCM", iv }, cipher, plaintext);
  return joined(enc, new Uint8Array(sealed));
}
