import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.decisions.thresholds import Allocation
from rmst_jax.numerics import disk_cache
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.source import NUMERICAL_FOLDERS


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RMST_JAX_CACHE_DIR", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


@pytest.fixture
def traces_needed():
    """Runs a kernel as a new process would, and counts how often it had to be traced."""

    def run(wanted=True, argument=None, module="rmst_jax.stacks.moments"):
        traces = []

        def doubled(x, other, *, power):
            traces.append(1)
            return 2 * jnp.asarray(x) ** power

        doubled.__module__ = module
        with disk_cache.enabled(wanted):
            assert Kernel(doubled)(np.arange(3.0), argument, power=2).tolist() == [0, 2, 8]
        return len(traces)

    return run


def test_a_kept_kernel_is_not_traced_again(folder, traces_needed):
    assert (traces_needed(), traces_needed()) == (1, 0)
    assert [entry.suffix for entry in folder.iterdir()] == [".kernel"] and folder.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    "damage", [lambda content: content[: len(content) // 2], lambda _: b"", lambda content: content[::-1]]
)
def test_a_damaged_entry_is_replaced(folder, traces_needed, damage):
    traces_needed()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert (traces_needed(), traces_needed()) == (1, 0)


def test_it_can_be_switched_off(folder, traces_needed, monkeypatch):
    assert (traces_needed(False), traces_needed(False)) == (1, 1)
    monkeypatch.setenv("RMST_JAX_CACHE", "off")
    assert (traces_needed(), traces_needed()) == (1, 1) and not folder.exists()


@pytest.mark.skipif(os.name != "posix", reason="permission bits")
def test_what_others_can_write_is_not_used(folder, traces_needed):
    traces_needed()
    (entry,) = folder.iterdir()
    entry.chmod(0o666)
    assert traces_needed() == 1
    folder.chmod(0o777)
    assert (traces_needed(), traces_needed()) == (1, 1)
    with pytest.warns(rj.RmstWarning, match="others can write to it"):
        rj.compare(rj.example_path("aids"))


@pytest.mark.skipif(os.name != "posix", reason="owners")
def test_another_users_directory_is_not_used(folder, traces_needed, monkeypatch):
    traces_needed()
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert traces_needed() == 1


def test_a_users_class_is_never_kept(folder, traces_needed):
    class Own(rj.Baseline):
        rate: float

    assert (traces_needed(argument=Own(1.0)), traces_needed(argument=Own(1.0))) == (1, 1)


def test_a_directory_that_cannot_be_made_only_costs_time(tmp_path, traces_needed, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RMST_JAX_CACHE_DIR", str(tmp_path / "file" / "kernels"))
    assert traces_needed() == 1


def test_an_entry_made_beside_jaxs_own_cache_runs(tmp_path):
    """The second process finds its program in JAX's cache alone, and the third reads what the second kept."""
    script = """if True:
        import jax.numpy as jnp, numpy as np
        from rmst_jax.numerics import disk_cache, kernel
        def waves(x):
            return jnp.cumsum(jnp.sin(x) ** 2 + jnp.cos(x) ** 2)
        waves.__module__ = kernel.__name__
        with disk_cache.enabled():
            print(round(float(kernel.Kernel(waves)(np.arange(5.0))[-1])))
    """
    shared = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for own in ("first", "second", "second"):
        environment = os.environ | shared | {"RMST_JAX_CACHE_DIR": str(tmp_path / own)}
        done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
        assert done.stdout == "5\n", done.stderr


@pytest.mark.skipif(os.name != "posix", reason="symbolic links")
def test_the_key_is_of_the_numerical_source_as_it_was_imported(tmp_path):
    package = shutil.copytree(rj.__path__[0], tmp_path / "rmst_jax", ignore=shutil.ignore_patterns("__pycache__"))

    def digest(first=""):
        script = f"import rmst_jax\n{first}\nprint(rmst_jax.source.numerical_digest())"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip()

    before = digest()
    (package / "model" / ".#law.py").symlink_to("nobody@nowhere")
    assert digest() == before != "None"
    edit_above = "open('rmst_jax/api/compare.py', 'a').write('# edited'); assert not rmst_jax.source.is_unchanged()"
    assert digest(edit_above) == digest() == before
    assert digest("open('rmst_jax/stacks/trials.py', 'a').write('# edited')") == "None"
    assert digest() not in (before, "None")


def test_another_source_has_its_own_entries(folder, traces_needed, monkeypatch):
    assert (traces_needed(), traces_needed()) == (1, 0)
    monkeypatch.setattr("rmst_jax.source.numerical_digest", lambda: "edited")
    assert (traces_needed(), traces_needed()) == (1, 0)
    monkeypatch.setattr("rmst_jax.source.numerical_digest", lambda: None)
    assert (traces_needed(), traces_needed()) == (1, 1) and len(list(folder.iterdir())) == 2


def test_code_that_the_key_does_not_cover_is_never_kept(folder, traces_needed):
    assert [traces_needed(module="rmst_jax.analysis.study") for _ in range(2)] == [1, 1]
    assert [traces_needed(argument=Allocation(1.0, [2.0])) for _ in range(2)] == [1, 1]
    assert not list(folder.iterdir())


def test_the_numerical_folders_import_no_other():
    """But for the modules at the package's top, which only check arguments and raise errors."""
    package = Path(rj.__path__[0])
    texts = [file.read_text() for name in NUMERICAL_FOLDERS for file in (package / name).rglob("*.py")]
    imported = {name for text in texts for name in re.findall(r"from rmst_jax\.(\w+)", text)}
    assert len(texts) > 50 and {name for name in imported if (package / name).is_dir()} <= set(NUMERICAL_FOLDERS)


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "_MOST_BYTES", 3_500)
    with disk_cache.enabled():
        for age, name in enumerate("abc"):
            disk_cache.write(name, "", bytes(1_000))
            os.utime(next(folder.glob(f"{name}-*")), (time.time() - 100 + age,) * 2)
        disk_cache.read("a", "")
        disk_cache.write("d", "", bytes(1_000))
    assert sorted(entry.name[0] for entry in folder.iterdir()) == ["a", "c", "d"]


def test_a_kernel_compiles_though_jit_is_disabled():
    def counted(limit):
        return jax.lax.fori_loop(0, limit, lambda at, total: total + at, 0)

    with jax.disable_jit():
        assert Kernel(counted)(np.array(5)) == 10
