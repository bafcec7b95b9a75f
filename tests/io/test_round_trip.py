import csv
import io
import unicodedata

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

LABELS = st.text(st.characters(categories=["L"], max_codepoint=0x4FF) | st.sampled_from(" ,;\"'|<=1"), max_size=8).map(
    lambda text: unicodedata.normalize("NFC", f"g{text}x")
)
TIMES = st.floats(0, 1e6) | st.integers(0, 5000).map(float)


@st.composite
def trials(draw):
    labels = draw(st.lists(LABELS, min_size=1, max_size=3))
    # Twice over, so that no group is so small as to look like a subject identifier.
    return 2 * draw(st.lists(st.tuples(TIMES, st.booleans(), st.sampled_from(labels)), min_size=1, max_size=12))


@settings(derandomize=True, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck))
@given(
    trial=trials(),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    words=st.sampled_from([("0", "1"), ("alive", "dead"), ("FALSE", "TRUE")]),
    title=st.sampled_from([[], [["Trial 7, final"], []]]),
)
def test_what_is_written_is_read_back(rows, trial, delimiter, decimal, line_end, encoding, quoting, words, title):
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([*title, ["Time", "Status", "Arm"]])
    writer.writerows([repr(time).replace(".", decimal), words[event], label] for time, event, label in trial)
    assert rows(text.getvalue().encode(encoding), decimal=decimal) == trial
