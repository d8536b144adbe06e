import pytest

from ppmcsa import InputError, Parameters
from ppmcsa.tables.kinds.market import read_buyers
from ppmcsa.tables.kinds.roster import read_roster

A, B = b"\xab" * 32, b"\xcd" * 32


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "t.csv").write_text(text)
        return tmp_path / "t.csv"

    return save


def test_each_id_gets_its_key(saved):
    path = saved(f"Public key;ID\n{A.hex().upper()};007\n{B.hex()};b\n")
    assert read_roster(path) == {"007": A, "b": B}
    with pytest.raises(InputError, match=r"row 3.*leave out --key"):
        read_roster(path, A)


def test_every_fault_is_listed(saved):
    def check(key):
        if key == B:
            raise InputError("a weak key")

    path = saved(f"id,key\na,{A.hex()}\nb,{B.hex()}\nc,abc\nd,\na,{A.hex()}\n")
    with pytest.raises(InputError) as fault:
        read_roster(path, check_key=check)
    causes = "a weak key", "64 hexadecimal", "is empty", "is repeated"
    assert all(cause in line for cause, line in zip(causes, fault.value.lines, strict=True))


def test_one_key_serves_a_table_of_buyers(saved):
    path = saved("Title\nbuyer,x,y,bid,channels\n'=a,500,2,3,4\n007,5,6,7,8\n")
    market = read_buyers(path, Parameters())
    assert (market.sellers, market.locations) == ([], {"=a": (500, 2), "007": (5, 6)})
    assert read_roster(path, A) == {"=a": A, "007": A}
    with pytest.raises(InputError, match="no column key"):
        read_roster(path)
