import pytest

from ppmcsa.text import likeness, printable

UNSEEN = "\u00ad\u034f\u115f\u17b4\u180b\u200b\u202e\u2800\u3164\ufe0f\uffa0\U000e0041\U000e0100"


@pytest.mark.parametrize("unseen", UNSEEN, ids=ascii)
def test_what_cannot_be_seen_is_escaped_and_makes_no_other_likeness(unseen):
    assert printable(f"café mast{unseen}") == f"café mast{ascii(unseen)[1:-1]}"
    assert likeness(f"ma{unseen}st") == likeness("mast")


def test_text_in_its_usual_form_is_left_alone():
    for text in ("Zürich", "東京 7", "हिन्दी", "한국", "a\\b  c"):
        assert printable(text) == text
    assert printable("Zu\u0308rich or Zürich") == "Zu\\u0308rich or Zürich"


def test_likeness():
    for alike in (
        ("Zürich", "ZU\u0308RICH", "zu\u034f\u0308rich"),
        ("Straße", "STRASSE"),
        ("mast 1", "\uff2dast\u00a01", "mast  1", "mast 1 \u200b"),
    ):
        assert len(set(map(likeness, alike))) == 1
    assert len(set(map(likeness, ("Zürich", "Zurich", "mast 1", "mast1", "mast l")))) == 5
