"""What goes wrong on other people's computers, by imitation."""

import errno
import os
import subprocess
import sys

import pytest

from flexp2_cli.cli import main
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.lock import locked

KERNEL = """
from flexp2_cli.compiled import kernel
from flexp2_cli.kernel_cache import cache_warnings

double = kernel(lambda x: 2 * x)
{}
print(double(21), sum(double.stats.cache_hits.values()), *cache_warnings())
"""


def run_kernel(folder, before=""):
    if not (script := folder / "script.py").exists():
        script.write_text(KERNEL.format(before))
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, check=True).stdout


def test_a_damaged_kernel_cache_is_a_miss_and_is_mended(tmp_path):
    assert run_kernel(tmp_path) == "42 0\n"
    for pattern, share in (("*.nbi", 0), ("*.nbc", 0.5)):
        (file,) = (tmp_path / "cache").rglob(pattern)
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
        assert run_kernel(tmp_path) == "42 0\n"
    assert run_kernel(tmp_path) == "42 1\n"


def test_a_kernel_cache_that_cannot_be_written_is_a_warning(tmp_path):
    full_disk = "import os\ndef fail(*_): raise OSError(28, 'No space left on device')\nos.replace = fail"
    output = run_kernel(tmp_path, full_disk)
    assert output.startswith("42 0") and "No space left" in output and "NUMBA_CACHE_DIR" in output


@pytest.mark.parametrize("code", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_is_locked_also_where_the_file_system_has_no_locks(tmp_path, monkeypatch, code):
    def no_locks(*_):
        raise OSError(code, os.strerror(code))

    if code:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    for _ in range(2):
        with locked(tmp_path), pytest.raises(Flexp2Error, match=r"locked it with .*\.flexp2\."), locked(tmp_path):
            pass


def test_on_windows_a_glob_of_runs_reaches_flexp2_as_typed(tmp_path, monkeypatch):
    class Windows:
        name, path = "nt", os.path

    for name in ("a.cdf", "notes.txt", "lib.msp"):
        (tmp_path / name).touch()
    calls = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(main, "os", Windows)
    monkeypatch.setattr(main, "flexp2", lambda words, **options: calls.append((words, options["windows_expand_args"])))
    for module, name in ((main.signal, "signal"), (main.gc, "set_threshold"), (main.atexit, "register")):
        monkeypatch.setattr(module, name, lambda *_: None)
    monkeypatch.setattr(sys, "argv", ["flexp2", "run", "*", "--library", "*.msp", "-o", "~"])
    main.main()
    assert calls == [(["run", "*", "--library", "lib.msp", "-o", os.path.expanduser("~")], False)]  # noqa: PTH111
