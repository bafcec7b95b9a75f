import base64
import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import jax
import pytest

import rmst_jax as rj
from rmst_jax.cli import main

GROUP, REFERENCE = "<script>alert(1)</script>", "=1+1 [bold] $x_1$\x1b'"
SHOWN_REFERENCE = r"=1+1 [bold] $x_1$\x1b'"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """The leukaemia trial with awkward labels and many options, reported by a user who has not turned on float64."""
    folder = tmp_path_factory.mktemp("report")
    lines = ["weeks;status;arm;set", "99;2;other;B", "5;2;;A"]
    header, *records = (line.split(",") for line in rj.example_path("leukaemia").read_text().split())
    for row in (dict(zip(header, record, strict=True)) for record in records):
        lines.append(f"{row['time']};{int(row['event']) + 1};{GROUP if row['group'] == '6-MP' else REFERENCE};A")
    (trial := folder / "my trial.csv").write_text("\n".join(lines))
    with jax.enable_x64(False):
        with pytest.warns(rj.RmstWarning):
            result = rj.compare(
                trial,
                horizons=[12, 23],
                unit="weeks",
                drop_missing=True,
                reference=REFERENCE,
                seed=3,
                event_value=2,
                where={"set": "A"},
                baseline="exponential:0.05",
                precision=2,
                splits=[9.5],
                level=0.9,
                margin=-2,
            )
        result.to_html(folder / "out.html")
        assert not jax.config.jax_enable_x64
    return result, folder / "out.html"


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", re.sub(r"(?s)<style>.*?</style>", "", markup))).split())


def test_the_page_holds_the_whole_analysis(reported):
    result, path = reported
    text, one = text_of(path.read_text("utf-8")), result.estimate(horizon=23)
    assert (
        f"group {GROUP} has on average {one.mean:.1f} weeks more event-free time than group {SHOWN_REFERENCE}" in text
    )
    assert (
        f"{GROUP} {one.mean:.1f} {one.sd:.1f} {one.lower:.1f}, {one.upper:.1f} >0.999 9.2 2.1 5.8, 12.7 <0.001" in text
    )
    for piece in [
        "90% interval",
        f"Warning. {result.warnings[0]}",
        "Borrowing between",
        "43 rows with set = A",
        "seed 3",
        "Horizon 12 weeks",
        "We estimated the restricted mean survival time (RMST) up to 12 weeks and up to 23 weeks",
        "Riva-Palacio A, Lijoi A, Leisen F.",
    ]:
        assert piece in text
    assert result.settings["input"]["sha256"] in text and f"jax {jax.__version__}" in text


def test_the_curves_stand_next_to_the_finding_and_the_details_in_an_appendix(reported):
    page = reported[1].read_text("utf-8").partition("<body>")[2]
    marks = ['class="finding"', 'alt="Survival"', 'class="warnings"', "<table", "Methods, for a paper", ">Appendix<"]
    marks += ["Restricted variance", "Monte Carlo error", "shared weight"]
    assert [page.index(mark) for mark in marks] == sorted(page.index(mark) for mark in marks)
    assert re.findall(r"Figure (\d+)\.", page) == list("12345")


def test_the_page_is_self_contained_and_inert(reported):
    page = reported[1].read_text("utf-8")
    assert not re.search(r"<script|<link|href=|url\(|@import|https?:|\x1b", page)
    images = re.findall(r'src="([^"]*)"', page)
    assert len(images) == 5
    svgs = [ElementTree.fromstring(base64.b64decode(x.removeprefix("data:image/svg+xml;base64,"))) for x in images]
    assert {GROUP, SHOWN_REFERENCE} <= set(svgs[0].itertext())


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_command_on_the_page_repeats_the_run(reported, capsys):
    result, path = reported
    command = html.unescape(re.search(r'<pre id="command">(.*?)</pre>', path.read_text("utf-8"))[1])
    words = subprocess.run(["bash", "-c", rf"printf '%s\0' {command}"], capture_output=True, text=True, check=True)
    program, *arguments = words.stdout.split("\0")[:-1]
    assert (program, main([*arguments, "--format", "json"])) == ("rmst-jax", 0)
    assert json.loads(capsys.readouterr().out) == result.to_dict()


@pytest.mark.skipif(not shutil.which("chromium") and not os.environ.get("CI"), reason="needs chromium")
def test_the_page_in_a_browser(reported, tmp_path):
    # The page allows no scripts, so a second one looks at it through a frame.
    shutil.copy(reported[1], tmp_path / "out.html")
    (tmp_path / "probe.html").write_text("""
        <iframe src="out.html" width="720"></iframe><pre></pre>
        <script>onload = () => {
            const page = frames[0].document;
            document.querySelector("pre").textContent = JSON.stringify({
                title: page.querySelector("h1").innerText,
                scripts: page.scripts.length,
                drawn: [...page.images].map(image => image.naturalWidth > 0 && image.height > 100),
                overflows: [...page.querySelectorAll("html, .scroll")].some(x => x.scrollWidth > x.clientWidth),
            });
        }</script>""")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    browser = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "probe.html").as_uri(),
    ]
    dom = subprocess.run(browser, capture_output=True, text=True, check=True, timeout=300).stdout
    assert json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", dom)[1])) == {
        "title": f"Restricted mean survival time (RMST): {GROUP} against {SHOWN_REFERENCE}",
        "scripts": 0,
        "drawn": [True] * 5,
        "overflows": False,
    }


def test_notebook_display(reported, with_sensitivity):
    fragment = reported[0]._repr_html_()
    assert "<script" not in fragment and "<html" not in fragment and "mathjax_ignore" in fragment
    assert f"{GROUP} 21 9 12" in text_of(fragment)
    assert f"no borrowing {with_sensitivity.sensitivity[-1].estimate.mean:.1f}" in text_of(
        with_sensitivity._repr_html_()
    )


def test_plot_needs_no_float64(reported):
    with jax.enable_x64(False):
        figure = reported[0].plot()
        assert not jax.config.jax_enable_x64
    assert len(figure.axes) >= 4
