"""The checked transfer, the equality test and the agent's locks, with no daemon."""

import hashlib
import os

import numpy as np
import pytest

from ppmcsa import LinkError, Parameters, RefusedError
from ppmcsa.agent.clearing.locks import Lock, Locks
from ppmcsa.agent.store import AgentStore
from ppmcsa.clearing.base_transfers import BaseTransfers
from ppmcsa.clearing.dual import Executed
from ppmcsa.errors import StorageError
from ppmcsa.garbling import checked_ot
from ppmcsa.garbling.checked_ot import CheckedReceiver, CheckedSender, UnevenMatrixError
from ppmcsa.garbling.equality import EqualityTest, Outputs
from ppmcsa.garbling.ot import LabelReceiver, LabelSender
from ppmcsa.link.active import Close, Offer
from ppmcsa.link.endings import MAY_KNOW, Ending
from ppmcsa.link.exchange import Plan
from ppmcsa.protocol.announcement import Announcement, Terms
from ppmcsa.storage.keyring import Keyring

KEY = bytes(32)


def random_labels(*shape):
    return np.frombuffer(os.urandom(16 * int(np.prod(shape))), "<u8").reshape(*shape, 2)


def checked_pair():
    receiver = LabelReceiver(KEY)
    sender = LabelSender(KEY, os.urandom(16), receiver.offer)
    receiver.accept(sender.answers)
    return CheckedReceiver(receiver), CheckedSender(sender)


def transfer(bits, bend=lambda matrix: matrix):
    receiver, sender = checked_pair()
    matrix, rows = receiver.extend(bits)
    proof = receiver.prove(sender.challenge(bend(matrix), len(bits)))
    return rows, sender.rows(proof), sender.offset, proof


@pytest.mark.parametrize("count", [0, 1, 128, 1001])
def test_rows_differ_by_the_offset_where_the_choice_is_1(count):
    bits = np.random.default_rng(count).integers(2, size=count).astype(np.bool_)
    received, sent, offset, _ = transfer(bits)
    assert received.shape == (count, 2)
    assert (received == sent ^ bits[:, None] * offset).all()


@pytest.mark.parametrize("byte", [0, 20, -1], ids=["a choice", "padding", "the random block"])
def test_an_uneven_matrix_fails_the_check(byte):
    def bend(matrix):
        columns = np.frombuffer(matrix, np.uint8).reshape(128, -1).copy()
        columns[::2, byte] ^= 1
        return columns.tobytes()

    with pytest.raises(UnevenMatrixError):
        transfer(np.ones(130, np.bool_), bend)


def test_the_hash_of_the_choices_is_masked_under_a_key_that_the_sender_picks():
    hashes = set()
    for _ in range(2):
        receiver, _ = checked_pair()
        receiver.extend(np.ones(128, np.bool_))
        hashes.add(receiver.prove(bytes(16))[:16])
    assert len(hashes) == 2


def test_the_hash_is_ghash():
    """Test case 2 of the GCM specification gives H for the zero key; blocks are reflected."""

    def times(x, y):
        product = 0
        for bit in reversed(range(128)):
            product ^= y * (x >> bit & 1)
            y = y >> 1 ^ (0xE1 << 120) * (y & 1)
        return product

    h, column = 0x66E94BD4EF8A2C3B884CFA59CA342B2E, hashlib.sha256().digest()
    expected = 0
    for block in (column[:16], column[16:], bytes(16)):
        expected = times(expected ^ int.from_bytes(block), h)
    found = checked_ot._ghash(bytes(16), np.frombuffer(column, np.uint8)[None])
    assert found.tobytes() == expected.to_bytes(16)


def outputs(first, second):
    """Both parties' state, if the first's circuit gave `first` and the second's `second`."""
    offsets, zeros = random_labels(2), random_labels(2, len(first))
    given = zeros ^ np.array([first, second], np.bool_)[..., None] * offsets[:, None]
    held = [(offsets[side], zeros[side], given[1 - side]) for side in (0, 1)]
    return [EqualityTest(Outputs(side, KEY, *map(bytes, held[side]))) for side in (0, 1)]


@pytest.mark.parametrize("second", [[1, 0, 1], [1, 0, 0], [0, 1, 0]])
def test_the_tags_agree_exactly_when_the_results_do(second):
    a, b = outputs([1, 0, 1], second)
    at_a, at_b = a.compare(b.commitments), b.compare(a.commitments)
    assert (at_a.result.tolist(), at_b.result.tolist()) == (second, [1, 0, 1])
    assert (at_a.own_tag == at_b.expected_tag) == (second == [1, 0, 1])
    assert (at_b.own_tag == at_a.expected_tag) == (second == [1, 0, 1])
    assert at_a.own_tag != at_a.expected_tag  # So a tag cannot be sent back.
    assert at_a.own_tag == a.compare(b.commitments).own_tag
    with pytest.raises(LinkError, match="wrong number"):
        a.compare(b.commitments[:-1])


def test_a_tag_over_a_label_that_was_not_committed_cannot_be_searched():
    a, b = outputs([1, 0, 1], [1, 0, 1])
    committed = a.commitments
    for bent in (os.urandom(64), committed[32:64] * 2):
        assert len({b.compare(bent + committed[64:]).own_tag for _ in range(2)}) == 2
    assert repr(a.outputs) == "Outputs(hidden)"


async def test_the_agents_steps_check_the_state_and_the_run_again(tmp_path):
    keyring, lock = Keyring(tmp_path, "agent"), Lock(KEY, KEY, KEY)
    executed = Executed(KEY, Plan(KEY, [], []), KEY, 0, outputs([1], [1])[1].outputs)
    terms = Terms(auction="a", parameters=Parameters(), security="active")

    async def refusal(step, *given):
        with pytest.raises(RefusedError) as refused:
            await store.run(step, *given)
        return str(refused.value)

    async with AgentStore(tmp_path / "store.db") as store:
        stale, locks = Locks(store, keyring, KEY), Locks(store, keyring, KEY)
        await store.run(store.add, Announcement(terms, KEY, KEY, keyring.create(KEY)))
        await store.run(stale.begin, Close(KEY, 1, KEY, KEY))
        await store.run(stale.prepare, executed)
        await store.run(locks.begin, Close(KEY, 2, KEY, KEY))
        assert "not prepared" in await refusal(locks.lock, lock)
        assert "later attempt" in await refusal(stale.prepare, executed)
        await store.run(locks.prepare, executed)
        assert "later attempt" in await refusal(stale.lock, lock)

        resumed = Locks(store, keyring, KEY)
        assert await store.read(resumed.prepared) == executed
        assert await store.run(resumed.lock, lock) == lock
        assert "later attempt" in await refusal(stale.lock, lock)
        assert not keyring.has(KEY, "key")
        assert "no more" in await refusal(locks.begin, Close(KEY, 3, KEY, KEY))
        assert "no more" in await refusal(locks.prepare, executed)
        with pytest.raises(StorageError, match="written already"):
            keyring.keep(KEY, "lock", lock)

        keyring.forget(KEY, "lock")
        await store.run(store.end, KEY, Ending("cancelled", "cancelled"))
        assert await refusal(locks.lock, lock) == f"cancelled; {MAY_KNOW}"
        assert await refusal(locks.prepare, executed) == f"cancelled; {MAY_KNOW}"
        assert not keyring.has(KEY, "lock")


@pytest.mark.parametrize("active", [True, False])
def test_an_offset_answers_one_offer_only(active):
    first, second = (BaseTransfers("auctioneer", active) for _ in range(2))
    base, offer = BaseTransfers("agent", active), Offer(first.run, first.receiver.offer)
    assert base.answer(offer) is base.answer(Offer(offer.run, offer.point))
    others = Offer(second.run, offer.point), Offer(offer.run, second.receiver.offer), offer
    assert len({base.answer(each).offset for each in (offer, *others)}) == 4


def test_seeds_that_made_a_matrix_are_not_accepted_again():
    receiver = LabelReceiver(KEY)
    answers = LabelSender(KEY, bytes(16), receiver.offer).answers
    receiver.accept(answers)
    receiver.extend(np.ones(8, np.bool_))
    receiver.accept(answers)
    with pytest.raises(ValueError, match="shorter"):
        receiver.extend(np.zeros(8, np.bool_))
