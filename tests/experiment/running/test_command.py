"""Methods in any language."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from ldmm.experiment.running import dependencies, provenance
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.experiment.workflow import entries

ROOT = Path(__file__).parents[3]
ECHO = "import json, sys; json.dump(sys.argv[1:], open('words', 'w'))"
# It leaves a grandchild, and the numbers of both processes.
SLEEPER = ["sh", "-c", "sleep 60 & echo $$ $! > pids.new; mv pids.new pids; wait"]


def python(code, *words):
    return [sys.executable, "-c", code, *words]


def eventually(condition):
    for _ in range(400):
        if condition():
            return True
        time.sleep(0.05)
    return False


def have_ended():
    def is_alive(pid):
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, Path("pids").read_text().split()))


@pytest.mark.parametrize(
    ("format", "load", "save"),
    [
        ("mat", "io.loadmat", "io.savemat(out, layers)"),
        ("npz", "np.load", "np.savez(out, **layers)"),
    ],
)
def test_it_gets_the_samples_and_nothing_else(solve, sample, format, load, save):
    code = f"""
import os, sys, numpy as np
from scipy import io
_, given, out = sys.argv
print(os.listdir(os.path.dirname(given)), sorted(k for k in {load}(given) if k[0] != "_"))
layers = dict(cube={load}(given)["values"], std=2.0 * {load}(given)["observed"])
{save}"""
    layers, record = solve(command=python(code, "{input}", "{output}"), format=format)
    assert Path("log").read_text() == f"['input.{format}'] ['observed', 'values']\n"
    assert np.array_equal(layers["cube"], sample[0])
    assert np.array_equal(layers["std"], 2 * sample[1])
    assert (record["status"], record["resembles_input"]) == ("ok", True)


def test_no_shell_reads_its_words(solve):
    words = ["$HOME; touch x", "{a: {b}} *", "{seed}-{denoise}-{threads}", "--n={n}", 7]
    solve(command=python(ECHO, *words), options={"n": "{seed} `id`"})
    expected = ["$HOME; touch x", "{a: {b}} *", "5-1-1", "--n={seed} `id`", "7"]
    assert json.loads(Path("words").read_text()) == expected


def test_the_measurements_are_the_childs(solve, sample):
    np.savez("made.npz", cube=sample[0])
    ballast = np.ones(2**25)  # of the parent, which must not count
    copy = "import shutil, sys; x = b'1' * ({mib} << 20); shutil.copy('made.npz', sys.argv[1])"
    light, heavy = (
        solve(command=python(copy, "{output}"), format="npz", options={"mib": mib})[1]
        for mib in (0, 150)
    )
    assert light["peak_memory_mib"] < 50 < 150 < heavy["peak_memory_mib"] < ballast.nbytes >> 20
    assert 0 < heavy["cpu_seconds"] < 2 * heavy["seconds"]


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (["no-such-program"], "no-such-program cannot be started (No such file"),
        (["sh", "-c", "echo out of memory >&2; exit 3"], "status 3. out of memory"),
        (["sh", "-c", "cat"], "wrote no result"),
        (["sh", "-c", "echo '# Created by Octave 7' > {output}"], "save -v7"),
        (["sh", "-c", "echo rubbish > {output}"], "output.mat"),
    ],
)
def test_a_failure_says_why(solve, command, reason):
    layers, record = solve(command=command)
    assert (layers, record["status"], record["seconds"]) == ({}, "failed", None)
    assert reason in record["reason"]


def test_a_timeout_ends_its_children_too(solve):
    assert solve(command=SLEEPER, timeout=1)[1]["status"] == "timed out"
    assert eventually(have_ended)


def test_it_does_not_outlive_its_job():
    code = f"from ldmm.experiment.running.process import *; run({SLEEPER}, Path('log'), Path())"
    with subprocess.Popen(python(code)) as job:
        assert eventually(Path("pids").exists)
        job.kill()
    assert eventually(have_ended)


@pytest.mark.parametrize(
    ("entry", "edited"),
    [
        ({"command": ["octave", "my fill.m"]}, "my fill.m"),
        ({"command": ["matlab", "-batch", "mine('{input}','{output}')"]}, "mine.m"),
        ({"command": ["net", "--weights={file}"], "options": {"file": "kit/w.pt"}}, "kit/w.pt"),
        ({"command": ["python", "kit/main.py"]}, "kit/tool.py"),
        ({"command": ["python", "-m", "kit.main"]}, "kit/tool.py"),
        ({"command": ["net", "x" * 5000], "files": ["kit"]}, "kit/w.pt"),
        ({"command": ["net"], "conda": "env.yml"}, "env.yml"),
    ],
)
def test_a_file_that_it_names_makes_it_stale(entry, edited):
    (kit := Path.cwd() / "kit").mkdir()
    (kit / "main.py").write_text("import tool\n")
    found = []
    for name, text in ((edited, "1"), ("other.m", "1"), (edited, "2")):
        Path(name).write_text(text)
        found.append(dependencies.fingerprint(entries.expanded([entry])[0]))
    assert found[0] == found[1] != found[2]


def test_it_runs_in_its_conda_environment(solve, monkeypatch):
    """The manager here is a mock: `env create` makes one program, and `run` puts it on the PATH."""
    Path("bin").mkdir()
    Path("bin/micromamba").write_text("""#!/bin/sh
echo "$1" >> calls
if [ "$1" = env ]; then mkdir -p "$6/bin"; cp "$8" "$6/bin/tool"; chmod +x "$6/bin/tool"; exit; fi
[ -d "$3" ] || { echo "No such environment"; exit 1; }
export PATH="$3/bin:$PATH"; shift 3; exec "$@"
""")
    Path("bin/micromamba").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}{os.pathsep}{os.environ['PATH']}")
    Path("env.yml").write_text("#!/bin/sh\necho inside; exit 9")
    for _ in range(2):
        assert "status 9. inside" in solve(command=["tool"], conda="env.yml")[1]["reason"]
    assert Path("calls").read_text().split() == ["env", "run", "run"]
    reason = solve(command=["tool"], conda="absent")[1]["reason"]
    assert reason.startswith("The conda environment absent cannot be used")
    assert reason.endswith("No such environment")


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_the_octave_example(solve, small):
    values, observed = damage(small, "random", 0.3, 0, 0)
    np.savez("sample.npz", values=values * observed, observed=observed)
    command = ["octave", str(ROOT / "examples/low_rank.m"), "{input}", "{output}"]
    assert psnr(solve(command=[*command, 3])[0]["cube"], small) > 33
    assert "out of bound" in solve(command=command)[1]["reason"]


def test_the_commit_says_when_the_code_differs():
    def git(*words):
        author = "-c", "user.name=test", "-c", "user.email=test@example.org"
        return subprocess.check_output(["git", *author, *words], text=True).strip()

    assert provenance.commit(Path()) == ""
    git("init", "--quiet")
    git("commit", "--quiet", "--allow-empty", "--message", "Start")
    Path("config.yaml").touch()
    assert provenance.commit(Path()) == git("rev-parse", "HEAD")
    Path("Snakefile").touch()
    assert provenance.commit(Path()) == git("rev-parse", "HEAD") + "-dirty"
