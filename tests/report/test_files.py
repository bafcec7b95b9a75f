import dataclasses
import os
import shutil
from pathlib import Path

import pytest

import rmst_jax as rj
from tests.report.conftest import with_used

CASES = Path(__file__).parents[1] / "data" / "cases"


def test_replaces_a_file_through_a_link_and_keeps_its_mode(result, tmp_path):
    file, link = tmp_path / "out.csv", tmp_path / "link.csv"
    file.write_text("old")
    file.chmod(0o640)
    link.symlink_to(file)
    assert result.to_csv(link) is None
    assert file.read_text() == result.to_csv() and link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o640
    assert len(os.listdir(tmp_path)) == 2


def test_a_failed_write_leaves_the_old_file(result, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (file := tmp_path / "out.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rj.InputError, match="No space left"):
        result.to_json(file)
    assert file.read_text() == "old" and os.listdir(tmp_path) == ["out.json"]


@pytest.mark.parametrize("method", ["to_csv", "to_json", "to_html"])
def test_the_input_is_known_even_from_another_directory(result, tmp_path, method):
    trial = shutil.copy(rj.example_path("leukaemia"), tmp_path / "trial.csv")
    (file,) = result.used.source.files
    moved = with_used(result, {"file": "trial.csv", "files": (dataclasses.replace(file, file="trial.csv"),)})
    with pytest.raises(rj.InputError, match="it is the input"):
        getattr(moved, method)(trial)
    assert trial.read_bytes() == rj.example_path("leukaemia").read_bytes()


def test_a_pipe_is_not_replaced(result, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(rj.InputError, match="not an ordinary file"):
        result.to_csv(tmp_path / "pipe")


def test_a_second_input_is_not_written_over(compare, tmp_path):
    second = shutil.copy(CASES / "registry.csv", tmp_path)
    result = compare(CASES / "trial_only.csv", external_file=second, reference=0, draws=1000)
    for write in (result.to_html, result.to_csv, result.to_json):
        with pytest.raises(rj.InputError, match="it is the input"):
            write(second)
