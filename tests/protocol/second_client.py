"""A second client, written from docs/protocol.md and the RFCs alone, makes the published vector."""

import hashlib
import hmac
import json
import struct
from base64 import b64decode, b64encode

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

PARTIES = ("auctioneer", "agent")
IDENTITY = {
    who: Ed25519PrivateKey.from_private_bytes(bytes([n]) * 32)
    for n, who in enumerate((*PARTIES, "bidder"), start=1)
}
SEALING, EPHEMERAL = (
    {who: X25519PrivateKey.from_private_bytes(bytes([n]) * 32) for n, who in enumerate(PARTIES, at)}
    for at in (4, 6)
)
SEEDS = {"auctioneer": bytes([8]) * 16, "agent": bytes([9]) * 16}
SALT_KEY = bytes([10]) * 32


def public(key):
    return key.public_key().public_bytes_raw()


def text(data):
    return b64encode(data).decode()


def fields(*parts):
    parts = [part.encode() if isinstance(part, str) else part for part in parts]
    return b"".join(struct.pack(">I", len(part)) + part for part in parts)


def hpke_seal(ephemeral, recipient, info, plaintext):
    """RFC 9180, sections 4, 4.1 and 5.1, in base mode."""
    kem, suite = b"KEM\x00\x20", b"HPKE\x00\x20\x00\x01\x00\x01"

    def extract(suite_id, salt, label, ikm):
        return hmac.digest(salt, b"HPKE-v1" + suite_id + label + ikm, "sha256")

    def expand(suite_id, prk, label, info, length):
        labelled = struct.pack(">H", length) + b"HPKE-v1" + suite_id + label + info
        return hmac.digest(prk, labelled + b"\1", "sha256")[:length]

    enc, dh = public(ephemeral), ephemeral.exchange(X25519PublicKey.from_public_bytes(recipient))
    shared = expand(kem, extract(kem, b"", b"eae_prk", dh), b"shared_secret", enc + recipient, 32)
    context = b"\0" + extract(suite, b"", b"psk_id_hash", b"")
    context += extract(suite, b"", b"info_hash", info)
    secret = extract(suite, shared, b"secret", b"")
    key = expand(suite, secret, b"key", context, 16)
    nonce = expand(suite, secret, b"base_nonce", context, 12)
    return enc + AESGCM(key).encrypt(nonce, plaintext, b"")


def sha256(data):
    return hashlib.sha256(data).digest()


def canonical(value):
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False)


def both_sign(signed):
    return {party: text(IDENTITY[party].sign(signed)) for party in PARTIES}


def bound(header, shares, widths):
    """Each party's plaintext in an active auction, and the digest of the commitments."""
    plaintexts, commitments = {}, b""
    for party, peer, share in zip(PARTIES, PARTIES[::-1], shares, strict=True):
        bits = [v >> i & 1 for v, width in zip(share, widths, strict=True) for i in range(width)]
        stream = Cipher(algorithms.AES(SEEDS[party]), modes.CTR(bytes(16))).encryptor()
        keys = [[stream.update(bytes(16)) for _ in (0, 1)] for _ in bits]
        hashes = [
            [
                sha256(fields("ppmcsa/1 key commitment", header, party, struct.pack(">I", i), key))
                for key in pair
            ]
            for i, pair in enumerate(keys)
        ]
        given = [keys[i][bit] for i, bit in enumerate(bits)]
        given += [hashes[i][1 - bit] for i, bit in enumerate(bits)]
        plaintexts[party] = struct.pack(">II", *share) + b"".join(given) + SEEDS[peer]
        commitments += b"".join(first + second for first, second in hashes)
    return plaintexts, sha256(commitments)


def message(announcement, active, kind, sequence, shown, packed, shares):
    header = fields(announcement, kind, "zoë", struct.pack(">Q", sequence), packed)
    plaintexts = {p: struct.pack(">II", *s) for p, s in zip(PARTIES, shares, strict=False)}
    steps, bundles, commitments = {}, dict.fromkeys(PARTIES, b""), b""
    if active:
        header += fields(public(IDENTITY["bidder"]))
        shown = shown | {"key": text(public(IDENTITY["bidder"]))}
    if active and shares:
        plaintexts, commitments = bound(header, shares, (16, 4 if kind == "buy" else 0))
        shown = shown | {"commitments": text(commitments)}
    for (party, plaintext), share in zip(plaintexts.items(), shares, strict=True):
        info = fields("ppmcsa/1 share", party) + header
        bundles[party] = hpke_seal(EPHEMERAL[party], public(SEALING[party]), info, plaintext)
        steps[party] = {"shares": share, "plaintext_hex": plaintext.hex(), "info_hex": info.hex()}
    signed = fields("ppmcsa/1 submission") + header + fields(*bundles.values())
    signed += fields(commitments) if active else b""
    digest = sha256(signed)
    receipt = fields("ppmcsa/1 receipt", announcement, "zoë", struct.pack(">Q", sequence), digest)
    both = {"announcement": text(announcement), "bidder": "zoë", "sequence": sequence}
    sealed = {f"{party}_share": text(bundle) for party, bundle in bundles.items() if bundle}
    signatures = both_sign(receipt)
    return steps | {
        "signed_hex": signed.hex(),
        "request": {"kind": kind, **both, **shown, **sealed}
        | {"signature": text(IDENTITY["bidder"].sign(signed))},
        "receipt_signed_hex": receipt.hex(),
        "receipt": both
        | {"submission": text(digest), "signature": signatures["auctioneer"]}
        | ({"agent_signature": signatures["agent"]} if active else {}),
    }


def tree_hash(leaves):
    """RFC 9162, section 2.1.1."""
    if len(leaves) <= 1:
        return sha256(b"\0" + leaves[0] if leaves else b"")
    k = 1 << (len(leaves) - 1).bit_length() - 1
    return sha256(b"\1" + tree_hash(leaves[:k]) + tree_hash(leaves[k:]))


def tree_path(m, leaves):
    """RFC 9162, section 2.1.3.1."""
    if len(leaves) == 1:
        return []
    k = 1 << (len(leaves) - 1).bit_length() - 1
    if m < k:
        return [*tree_path(m, leaves[:k]), tree_hash(leaves[k:])]
    return [*tree_path(m - k, leaves[k:]), tree_hash(leaves[:k])]


def outcome_of(parameters, announcement, submission, **modes):
    """Had zoë's bid stood, beside the four bidders of `test_vector.MARKET`."""
    others = [[name, text(sha256(name.encode()))] for name in ("ann", "bo", "cy", "yan")]
    won = {"id": "zoë", "channels": 2, "price": 20, "amount": 40}
    outcome = {"auction": "example", "parameters": parameters, "draw": "drawn"}
    outcome |= {"groups": [["yan", "zoë"]], "channels_traded": 2, "seller_price": 12}
    outcome |= {"sellers": [{"id": "ann", "channels": 2, "amount": 24}]}
    outcome |= {"buyers": [won | {"assigned": [["ann", 1], ["ann", 2]]}], "excluded": []}
    outcome |= {"announcement": text(announcement), "counted": [*others, ["zoë", submission]]}
    outcome |= modes
    return outcome | {"signatures": both_sign(fields("ppmcsa/1 outcome", canonical(outcome)))}


def totals_of(outcome):
    won = {"ann": outcome["sellers"][0] | {"price": 12}, "zoë": outcome["buyers"][0]}
    salts = {
        name: hmac.digest(SALT_KEY, fields("ppmcsa/1 salt", name), "sha256")
        for name, _ in outcome["counted"]
    }
    lines = [
        {"id": name, "counted": True, "channels": 0, "price": None, "amount": 0, "assigned": []}
        | won.get(name, {})
        | {"submission": submission, "salt": text(salts[name])}
        for name, submission in sorted(outcome["counted"], key=lambda pair: salts[pair[0]])
    ]
    leaves = [fields("ppmcsa/1 line", canonical(line)) for line in lines]
    index = [line["id"] for line in lines].index("zoë")
    summary = {key: outcome[key] for key in ("auction", "announcement", "parameters", "security")}
    summary |= {"lot": outcome["lot"]} if "lot" in outcome else {}
    summary |= {"channels_traded": 2, "bidders": 5, "winners": 2, "excluded": []}
    summary |= {"counted": sorted((line["submission"] for line in lines), key=b64decode)}
    summary |= {"root": text(tree_hash(leaves))}
    signatures = both_sign(fields("ppmcsa/1 summary", canonical(summary)))
    claim = fields("ppmcsa/1 line request", b64decode(outcome["announcement"]), "zoë")
    proof = {"index": index, "path": [text(node) for node in tree_path(index, leaves)]}
    return {
        "summary": summary | {"signatures": signatures},
        "claim": {"bidder": "zoë", "signature": text(IDENTITY["bidder"].sign(claim))},
        "leaf_hex": leaves[index].hex(),
        "line": {"you": lines[index], "proof": proof},
    }


def auction(buying, selling, reserve, **modes):
    parameters = {"radius": 400, "bits": 16, "max_channels": 10, "decimals": 0}
    parameters |= {"bidding": "mmin", "grouping": "largest-first", **reserve}
    terms = {"auction": "example", "parameters": parameters, "circuit": "search"}
    terms |= {"geographic": False, "draw": None, "closes_at": 1_900_000_000, **modes}
    announcement = {"terms": terms, "nonce": text(bytes(range(32)))}
    announcement |= {f"{party}_key": text(public(SEALING[party])) for party in PARTIES}
    signed = fields("ppmcsa/1 announcement", canonical(announcement))
    digest, active = sha256(signed), bool(modes)
    at, offered = struct.pack(">dd", 120.5, 940), struct.pack(">I", 4)
    buy = message(digest, active, "buy", 1, {"location": [120.5, 940]}, at, buying)
    return {
        "notice": {"announcement": announcement, "signatures": both_sign(signed), "state": "open"},
        "announcement_canonical": canonical(announcement),
        "announcement_digest_hex": digest.hex(),
        "buy": buy,
        "sell": message(digest, active, "sell", 2, {"channels": 4}, offered, selling),
        "withdraw": message(digest, active, "withdraw", 3, {}, b"", []),
        "outcome": outcome_of(parameters, digest, buy["receipt"]["submission"], **modes),
    }


def make_vector():
    active = auction(
        [[40000, 9], [40000 ^ 30, 9 ^ 3]],
        [[5, 0], [5 ^ 12, 0]],
        {"reserve": 5},
        security="active",
        publish="totals",
    )
    lot = {"title": 'Bänder \u2014 "𠮷"', "currency": "zł", "notes": "One.\nTwo."}
    lot |= {"starts": "2027-04-01", "ends": "2027-06-30", "area": ["-0.5", "0", "2000", "941.25"]}
    # By UTF-16, as JavaScript sorts keys, the last of these would come before the third.
    holders = {"ann": ["a", "b"], "zoë": list("cdef"), "\uff5e": ["g"], "𠮷": ["h"]}
    lot["channels"] = [[seller, [f"{n} MHz" for n in names]] for seller, names in holders.items()]
    lease = auction(
        [[1, 1], [31, 2]], [[5, 0], [9, 0]], {}, security="active", publish="totals", lot=lot
    )
    kept = "notice", "announcement_canonical", "announcement_digest_hex", "outcome"
    return {
        "public_keys_hex": {who: public(key).hex() for who, key in IDENTITY.items()},
        **auction([[40000, 9], [25566, 65530]], [[5, 700], [7, 64836]], {}),
        "active": active | totals_of(active["outcome"]),
        "lot": {key: lease[key] for key in kept} | totals_of(lease["outcome"]),
    }


if __name__ == "__main__":
    print(json.dumps(make_vector(), indent=1, ensure_ascii=False))
