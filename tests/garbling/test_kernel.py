import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ppmcsa.garbling
from ppmcsa.errors import InputError
from ppmcsa.garbling.kernel import available_kernels, kernel_name, load_kernel
from ppmcsa.garbling.portable import PortableKernel
from tests.garbling import literal

KEY = bytes(range(16))
OFFSET = bytes.fromhex("a1b2c3d4e5f60718293a4b5c6d7e8f90")
GATE = 2**40 + 5


@pytest.fixture(params=available_kernels())
def kernel(request, monkeypatch):
    monkeypatch.setenv("PPMCSA_KERNEL", request.param)


def labels(seed, *shape):
    return np.random.default_rng(seed).integers(0, 2**64, (*shape, 2), np.uint64)


def integers(data):
    data = bytes(data)
    return [int.from_bytes(data[at : at + 16], "little") for at in range(0, len(data), 16)]


def test_gate_hash_known_answer():
    block = bytes.fromhex("00112233445566778899aabbccddeeff")
    # With this tweak the second AES meets FIPS-197's plaintext again (appendix C.1), so H is 0.
    cancelling = integers(block)[0] ^ integers(bytes.fromhex("69c4e0d86a7b0430d8cdb78070b4c55a"))[0]
    assert literal.gate_hash(KEY, integers(block)[0], cancelling) == 0
    for tweak in (0, 1, 2**63 + 9, cancelling):
        arrays = (np.frombuffer(b, np.uint64) for b in (block, tweak.to_bytes(16, "little")))
        found = PortableKernel(KEY, None).hash(*arrays)
        assert integers(found) == [literal.gate_hash(KEY, integers(block)[0], tweak)]


def literal_gates(adding, a, b, carry):
    """The output labels and tables for operands of shape (rows, columns, 2)."""
    columns = a.shape[1]
    carries, out, tables = integers(carry), [], []
    for n, (x, y) in enumerate(zip(integers(a.tobytes()), integers(b.tobytes()), strict=True)):
        c = carries[n % columns] if adding else 0
        label, *table = literal.garble_and(KEY, integers(OFFSET)[0], x ^ c, y ^ c, GATE + n)
        out.append(x ^ y ^ c if adding else label)
        carries[n % columns] = label ^ c
        tables += table
    return out + (carries if adding else []), tables


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("adding", [False, True])
@pytest.mark.parametrize("columns", [1, 2, 3, 19, 70])
@pytest.mark.parametrize("piece", [7, 1000])
def test_every_kernel_gives_the_papers_bytes_however_it_is_resumed(adding, columns, piece):
    a, b = labels(1, 3, 2 * columns)[:, ::2], labels(2, 1, columns)
    out, count = labels(3, 3 + adding, columns), 3 * columns
    expected = literal_gates(adding, a, np.broadcast_to(b, a.shape), out[0])
    tables = memoryview(bytearray(32 * count))
    for start in range(0, count, piece):
        stop = min(start + piece, count)
        part = tables[32 * start : 32 * stop]
        load_kernel(KEY, OFFSET)(adding, a, b, out, part, start, stop, GATE + start)
    assert (integers(out), integers(tables)) == expected


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("columns", [1, 5, 5000])
def test_evaluation_gives_the_label_of_the_and(columns):
    a, b, zero, found = (labels(seed, 4, columns) for seed in range(4))
    offset, count = np.frombuffer(OFFSET, np.uint64), 4 * columns
    x, y = (np.array(bits, np.uint64)[:, None, None] for bits in ([0, 0, 1, 1], [0, 1, 0, 1]))
    tables = memoryview(bytearray(32 * count))
    load_kernel(KEY, OFFSET)(False, a, b, zero, tables, 0, count, GATE)
    given = a ^ x * offset, b ^ y * offset
    load_kernel(KEY, None)(False, *given, found, tables.toreadonly(), 0, count, GATE)
    assert (found == zero ^ x * y * offset).all()


SHARED = labels(0, 6, 4)


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(
    "change",
    [
        {"a": labels(0, 2, 5)},
        {"b": labels(0, 3, 4)},
        {"a": labels(0, 8)},
        {"a": labels(0, 2, 4).astype(np.uint32)},
        {"a": labels(0, 2, 4)[..., ::-1]},
        {"out": labels(0, 2, 8)[:, ::2]},
        {"adding": True},
        {"tables": bytearray(255)},
        {"tables": bytes(256)},
        {"start": -1, "stop": 7},
        {"start": 1, "stop": 9},
        {"gate": -1},
        *(
            {name: np.zeros((2, 4, 2), dtype)}
            for name in ("a", "b", "out")
            for dtype in (object, "f8", "i8", ">u8", "c8", "S8", "M8[s]", "u4,u4")
        ),
        {"tables": np.zeros(32, object)},
        {"tables": np.zeros(512, np.uint8)[::2]},
        {"a": SHARED[:2], "out": SHARED[:2]},
        {"b": SHARED[:2], "out": SHARED[1:3]},
        {"a": SHARED[2:0:-1], "out": SHARED[:2]},
        *({name: SHARED[3:5], "tables": SHARED[:4].data.cast("B")} for name in ("a", "b", "out")),
    ],
)
def test_every_kernel_checks_lengths_types_and_overlap(change):
    good = {"adding": False, "a": SHARED[:2], "b": SHARED[:2], "out": SHARED[2:4]}
    good |= {"tables": bytearray(256), "start": 0, "stop": 8, "gate": 0}
    load_kernel(KEY, OFFSET)(*good.values())
    good |= {"a": labels(0, 2, 4), "b": labels(1, 2, 4), "out": labels(2, 2, 4)}
    with pytest.raises((ValueError, BufferError)):
        load_kernel(KEY, OFFSET)(*(good | change).values())


def test_an_unknown_kernel_is_refused(monkeypatch):
    monkeypatch.setenv("PPMCSA_KERNEL", "quantum")
    with pytest.raises(InputError, match="portable"):
        kernel_name()


@pytest.mark.skipif(
    not os.environ.get("CI") or not shutil.which("gcc"), reason="only CI must have compiled it"
)
def test_a_machine_with_a_compiler_gets_the_compiled_kernel():
    assert available_kernels() != ["portable"]


@pytest.mark.parametrize(
    ("path", "compiler", "emulator"),
    [
        ("armv8", "aarch64-linux-gnu-gcc", "qemu-aarch64"),
        ("vaes", "x86_64-linux-gnu-gcc", "qemu-x86_64"),
    ],
)
@pytest.mark.sweep
def test_other_processors_paths_under_emulation(path, compiler, emulator, tmp_path):
    if not (shutil.which(compiler) and shutil.which(emulator)):
        pytest.skip(f"needs {compiler} and {emulator}")
    program, source = tmp_path / "adders", Path(__file__).with_name("adders.c")
    flags = ["-O3", "-static", f"-I{Path(ppmcsa.garbling.__file__).parent}"]
    version = subprocess.check_output([emulator, "--version"], text=True).split()[2]
    if path == "vaes" and int(version.split(".")[0]) < 10:
        flags.append("-DSPLIT_VAES")
    subprocess.run([compiler, *flags, source, "-o", program], check=True)

    def run(garbling, *parts):
        command = [emulator, "-cpu", "max", program, path, garbling, str(GATE)]
        given = KEY + OFFSET + b"".join(map(bytes, parts))
        return subprocess.run(command, input=given, capture_output=True, check=True).stdout

    a, b, carry = (labels(seed, 1, 19) for seed in range(3))
    out, tables = literal_gates(True, a, b, carry)
    garbled = run("garble", a, b, carry, bytes(32 * 19))
    assert integers(garbled) == out + tables
    # Evaluating 1 + 1 + 0 leaves the sum's label for 0 and the carry's label for 1.
    offset = np.frombuffer(OFFSET, np.uint64)
    evaluated = integers(run("evaluate", a ^ offset, b ^ offset, carry, garbled[-32 * 19 :]))
    assert evaluated[:38] == out[:19] + [label ^ integers(OFFSET)[0] for label in out[19:]]
