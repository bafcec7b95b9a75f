import dataclasses
import re

import pytest
from rich.cells import cell_len

import rmst_jax as rj
from rmst_jax.report.digits import Digits, RatioDigits, probability
from rmst_jax.results.estimates import KaplanMeierEstimate
from tests.report.conftest import with_used

NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def prose(result):
    return " ".join(result.to_text(details=True).split())


def finding(result):
    return " ".join(result.to_text(details=True).split("\n\n")[1].split())


def row_under(heading, result):
    lines = result.to_text(details=True).splitlines()
    at = next(at for at, line in enumerate(lines) if line.removeprefix("Horizon 23: ").startswith(heading)) + 1
    return lines[at] if len(lines[at].split()) > 1 else lines[at] + lines[at + 1]  # a label may have its own line


def widest(result):
    return max(cell_len(line) for details in (False, True) for line in result.to_text(details).splitlines())


def in_unit(result, factor):
    def scaled(one, names, by):
        return dataclasses.replace(one, **{x: getattr(one, x) * by for x in names if getattr(one, x) is not None})

    estimates = []
    for one in result.estimates:
        by = 1 if "ratio" in one.quantity else factor**2 if "variance" in one.quantity else factor
        estimates.append(
            dataclasses.replace(
                scaled(one, ("mean", "sd", "median", "lower", "upper", "mc_error"), by),
                intervals=((one.lower * by, one.upper * by),),
                kaplan_meier=scaled(one.kaplan_meier, ("estimate", "se", "lower", "upper"), by),
            )
        )
    return dataclasses.replace(result, estimates=tuple(estimates))


def test_says_what_was_analysed(result):
    text = prose(result)
    assert repr(result) == result.to_text()
    assert "time 'time', event 'event', group 'group'; event = 1 is an event" in text
    assert "6-MP 21 9 12 control (reference) 21 21 0" in text
    assert "Horizon 23 (in the data's unit), chosen as the smallest of the groups' last observed times" in text
    assert "Method averaged" in text
    first, *_, last = result.borrowing
    assert last.start == 23  # the data past the horizon have a period of their own
    for span, one in ((f"0 to {first.end:g}", first), (f"{last.start:g} onwards", last)):
        assert f"{span} {one.events} {one.shared_weight:.2f} {one.lower:.2f}, {one.upper:.2f}" in text
    assert widest(result) <= 80 and text.isascii()


@pytest.mark.parametrize("example", ["aids", "leukaemia"])
def test_an_ordinary_run_fits_one_screen(compare, example):
    result = compare(rj.example_path(example), unit="months")
    lines, one = str(result).splitlines(), result.estimate()
    assert len(lines) < 24 and lines[-1].endswith("--details shows more.")
    (row,) = (line for line in lines if line.startswith("difference"))
    km = one.kaplan_meier
    expected = [one.mean, one.sd, one.lower, one.upper, one.prob_positive, km.estimate, km.lower, km.upper, km.p_value]
    assert list(map(float, re.findall(NUMBER, row))) == pytest.approx(expected, abs=one.sd / 20)
    assert "chosen as the smallest" in str(result) and "event = 1 is an event" in str(result)
    for words in ("Method", "Prior", "variance", "Monte Carlo", "shared weight"):
        assert words not in str(result) and words in result.to_text(details=True)


def test_kaplan_meier_stands_beside_the_posterior(result):
    one = result.estimate()
    # Kaplan-Meier's values are survRM2's.
    expected = f"6-MP {one.mean:.1f} {one.sd:.1f} {one.lower:.1f}, {one.upper:.1f} >0.999 | 9.2 2.1 5.2, 13.3 <0.001"
    assert row_under("RMST difference, each group minus control (from moments)", result).split() == expected.split()
    for heading, quantity, km in [("RMST ratio", "rmst_ratio", "2.066"), ("Ratio of time", "rmtl_ratio", "0.355")]:
        left, right = row_under(heading, result).split("|")
        assert (left.split()[1], right.split()[0]) == (f"{result.estimate(quantity).median:.3f}", km)
    one = result.estimate("variance_difference")
    assert row_under("Variance difference", result).split()[-3:] == [f"{one.prob_positive:.3f}", "|", "7.0"]


def test_leads_with_a_sentence_whose_direction_is_right(result, change):
    numbers = {"mean": -1.24, "intervals": ((-5.31, 2.86),), "prob_positive": 0.2714, "prob_above_margin": 0.642}
    assert finding(change(result, **numbers)) == (
        "Up to time 23, group 6-MP has on average 1.2 time units less event-free time than group control (95% credible "
        "interval 5.3 less to 2.9 more); the probability that it has less is 0.729, and that any loss is under 2 time "
        "units is 0.642."
    )
    text = prose(change(result, **numbers))
    assert "-5.3, 2.9 0.271 |" in text and "P(difference > -2) 6-MP minus control 0.642" in text
    gain = with_used(change(result, **numbers | {"mean": 1.24}), margin=2)
    assert finding(gain).endswith("it has more is 0.271, and that it has over 2 time units more is 0.642.")
    assert "interval 4.8 to 11.9 less" in finding(change(result, intervals=((-11.9, -4.8),)))
    order = [text.index(title) for title in ("RMST ratio", "Restricted variance", "Monte Carlo", "Borrowing")]
    assert order == sorted(order)


def test_shows_each_interval_of_a_region(result, change):
    text = prose(change(result, intervals=((1.0, 3.0), (6.0, 12.0))))
    assert "1.0, 3.0 >0.999 | 9.2 2.1 5.2, 13.3 <0.001 6.0, 12.0 |" in text
    assert "region 1.0 to 3.0 more, or 6.0 to 12.0 more" in text


def test_marks_each_row_with_how_it_was_computed(result):
    mixed = dataclasses.replace(result.estimates[0], computed_by="draws")
    result = dataclasses.replace(result, estimates=(mixed, *result.estimates[1:]))
    assert row_under("RMST (from draws)", result).split()[0] == "6-MP"
    assert row_under("RMST (from moments)", result).split()[0] == "control"


@pytest.mark.parametrize("factor", [10.0**power for power in range(-6, 10)])
def test_any_unit_fits_and_keeps_its_digits(result, factor):
    scaled = in_unit(result, factor)
    assert widest(scaled) <= 80
    for heading, quantity in [("RMST difference", "rmst_difference"), ("Variance difference", "variance_difference")]:
        one = scaled.estimate(quantity)
        shown = re.findall(NUMBER, row_under(heading, scaled).replace("6-MP", ""))[:4]
        assert list(map(float, shown)) == pytest.approx([one.mean, one.sd, one.lower, one.upper], abs=one.sd / 20)


def test_long_numbers_put_kaplan_meier_underneath(result, change):
    precise = in_unit(change(result, sd=1e-4), 1e12)
    precise = change(precise, "rmst", sd=1e8)
    assert widest(precise) <= 80
    assert "Kaplan-Meier 9.24258e12 2.07596e12 5.17377e12, 13.31138e12 <0.001" in prose(precise)


@pytest.mark.parametrize("stem", ["arm ", "治療群" * 20, "A very long name of a treatment, " * 5, "x" * 200])
@pytest.mark.parametrize(("count", "borrowing"), [(6, "estimated"), (20, "none")])  # twenty are slow to average
def test_up_to_twenty_groups_with_any_labels_fit(with_groups, stem, count, borrowing):
    labels = [f"{stem}{letter}" for letter in "ABCDEFGHIJKLMNOPQRST"[:count]]
    many = with_groups(*labels, borrowing=borrowing)
    assert widest(many) <= 80
    assert prose(many).count("the probability that it has ") == count - 1
    assert "".join(labels[-2].split()) in "".join(many.to_text(details=True).split())


def test_labels_stay_text(with_groups):
    text = str(with_groups("[bold]", "<script>", "=1+1", "\x1b[2J\n\u202e", "$x_1$", "a"))
    assert all(label in text for label in ["[bold]", "<script>", "=1+1", "$x_1$", r"\x1b[2J\n\u202e"])
    assert text.replace("\n", "").isprintable()


def test_labels_that_are_numbers_do_not_read_as_arithmetic(with_groups):
    text = prose(with_groups("1", "0"))
    assert "group 1 against group 0" in text and "group 1 minus group 0" in text


def test_one_group(with_groups):
    alone = with_groups("all")
    one = alone.estimate("rmst")
    assert "difference" not in alone.to_text(details=True) and "Borrowing" not in alone.to_text(details=True)
    assert finding(alone).endswith(
        f"time is {one.mean:.2f} time units (95% credible interval {one.lower:.2f} to {one.upper:.2f})."
    )


def test_a_horizon_past_the_follow_up(compare):
    # The controls had all relapsed by 23, and the follow-up of 6-MP ends at 35.
    result = compare(rj.example_path("leukaemia"), horizons=[30, 40])
    text, (_, earlier, later, *_) = (
        prose(result),
        (" ".join(block.split()) for block in result.to_text(details=True).split("\n\n")),
    )
    assert "Horizon 30 ---" in text and "Horizon 40 ---" in text and "chosen as" not in text
    assert text.count("| n/a") == sum(one.kaplan_meier is None for one in result.estimates) == 6
    assert "follow-up" not in earlier and later.endswith("past the follow-up, so it rests partly on the prior.")


def test_what_does_not_exist_is_not_a_number(result, change):
    nothing = dict.fromkeys(["mean", "sd", "median", "lower", "upper", "mc_error"])
    result = change(result, "rmtl_ratio", **nothing, intervals=((None, None),), kaplan_meier=KaplanMeierEstimate(None))
    assert row_under("Ratio of time", result).split() == ["6-MP", "n/a", "n/a", "|", "n/a", "n/a", "n/a", "n/a"]


def test_plug_in_says_what_it_ignores(result, change):
    plug_in = dataclasses.replace(with_used(result, method="plug-in"), warnings=("Take care.",))
    assert prose(plug_in).count("ignores uncertainty in the weights") == 2
    assert "Warning: Take care." in prose(plug_in)
    forced = change(plug_in, mean=0.0, sd=0.0, intervals=((0.0, 0.0),), prob_positive=0.0)
    assert "0.0, 0.0 n/a |" in prose(forced) and "6-MP minus control n/a" in prose(forced)
    assert finding(forced).endswith("exactly 0, which is no evidence that the groups are the same.")


def test_sensitivity(with_sensitivity):
    rows = re.findall(r"^  (precision \S+|no borrowing) +(\S+)", with_sensitivity.to_text(details=True), re.MULTILINE)
    means = [f"{one.estimate.mean:.1f}" for one in with_sensitivity.sensitivity]
    assert rows == list(zip(["precision 0.1", "precision 10", "no borrowing"], means, strict=True))


def test_rounding_does_not_mislead():
    assert [probability(p) for p in (0.0, 0.0009, 0.001, 0.9996, 1.0)] == ["<0.001"] * 2 + ["0.001"] + [">0.999"] * 2
    assert [Digits(2)(x) for x in (-0.003, -0.0, 1.236, None)] == ["-0.003", "0.00", "1.24", "n/a"]
    assert [RatioDigits(3)(x) for x in (2.346e-7, 1.5, 4.321e12)] == ["<0.001", "1.500", "4.32e+12"]
    assert [Digits(1)(x) for x in (1.54e-46, -1.54e-46)] == ["<0.001", ">-0.001"]
