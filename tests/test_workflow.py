"""The real workflow, on tiny crops."""

import copy
import csv
import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import yaml

import ldmm
from benchmarks.scenes import mirrored
from ldmm.engine.memory import PROCESS_BYTES
from ldmm.experiment.running import provenance
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr, scaled_by_band, unit_scaled

ROOT = Path(__file__).parents[1]
DEFAULTS = yaml.safe_load((ROOT / "config.yaml").read_text("utf-8"))
ONE_RUN = {"methods": ["apg"], "experiments": [{"name": "t", "rates": [0.2]}]}


def configure(**changes):
    Path("config.yaml").write_text(
        yaml.safe_dump(DEFAULTS | {"crop": {"size": [30, 30]}} | changes)
    )


def snakemake(*arguments, code=0):
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", *arguments]
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment
    )
    assert done.returncode == code, done.stdout
    return done.stdout


def run(*targets, code=0):
    return snakemake(*targets, "--cores", "8", code=code)


def rows(name):
    return list(csv.DictReader(Path(f"results/tables/{name}.csv").read_text("utf-8").splitlines()))


def planned(*rules):
    counts = dict(re.findall(r"^(\w+) +(\d+)$", run("--dry-run"), re.MULTILINE))
    return [int(counts.get(rule, 0)) for rule in rules]


def test_the_papers_protocol(pines):
    configure()
    log = run()
    assert "Or put PaviaU.mat in data/raw/" in log
    truth = unit_scaled(pines[57:87, 57:87])
    for name, rate, noise in (("table1", 0.05, 0), ("table2", 0.1, 0.05)):
        ip, *others = rows(name)
        assert [row["LDMM2 PSNR"] for row in others] == ["not available"] * 3
        for column, method in {"APG": "apg", "LDMM2": "ldmm2", "PatchGMM†": "patchgmm"}.items():
            direct = ldmm.restore(
                *damage(truth, "random", rate, noise, 0), method=method, denoise=noise > 0
            )
            assert float(ip[f"{column} PSNR"]) == pytest.approx(psnr(direct.cube, truth), abs=0.1)
        assert 28 < float(ip["LDMM2 PSNR"]) < float(ip["PatchGMM† PSNR"])
    options = {"method": "ldmm2", "truncate": False, "position": 3}
    matched = psnr(ldmm.restore(*damage(truth, "random", 0.05, 0, 0), **options).cube, truth)
    first, again = rows("published")[0], rows("published")[4]
    assert again["Settings"] == "truncate: false, position: 3"
    assert float(again["LDMM2 ours"]) == pytest.approx(matched, abs=0.1)
    assert again["LDMM2 ours"] == rows("table1_matched")[0]["LDMM2 PSNR"] != first["LDMM2 ours"]
    assert (first["LDMM2 published"], first["Comparable"]) == ("34.08", "no: another crop")
    assert len(rows("metrics")) == 11
    clean, noisy, _ = rows("published.claims")
    assert clean["Under noise, LDMM2 beats LDMM1"] == "not claimed"
    gain = float(ip["LDMM2 PSNR"]) - float(ip["APG PSNR"])
    assert float(noisy["LDMM2 beats APG"].strip("holds ()")) == pytest.approx(gain, abs=0.011)
    page = Path("results/report.html").read_text("utf-8")
    assert page.count("<img") == 15
    assert f"LDMM2 {ip['LDMM2 PSNR']} dB" in "".join(re.findall(r'alt="(.*?)"', page))
    assert "Pavia University (PU): not available" in page
    assert "LDMM_OFFLINE is set" in page
    assert "are not the authors" in page
    assert all(Path("results", link).exists() for link in re.findall(r'href="(?!http)(.*?)"', page))
    assert "<h2>Table 1: from 5 %" in page
    assert "Nothing to be done" in run()
    snakemake("--report", "report.html")
    assert "error-bars-patchgmm.png" in Path("report.html").read_text("utf-8")

    configure(ldmm=DEFAULTS["ldmm"] | {"fidelity": {"ldmm1": 2, "ldmm2": 200}})
    assert planned("solve", "sample") == [1, 0]


def test_a_scene_is_picked_up_once_it_is_there(pines):
    catalogue = {"mine": {"file": "data/raw/my scene.hdr", "label": r"Mine $\x$"}}
    experiments = [{"name": "t", "mask": "columns", "rates": ["50%", 0.8]}]
    changes = ONE_RUN | {
        "scenes": ["mine"],
        "catalogue": catalogue,
        "experiments": experiments,
        "seeds": [0, 1],
    }
    configure(**changes, require_all_scenes=True)
    assert "Put my scene.hdr in data/raw/" in run(code=1)
    configure(**changes)
    run()
    assert rows("t")[0]["APG PSNR"] == "not available"
    Path("data/raw").mkdir(parents=True)
    ldmm.write("data/raw/my scene.hdr", pines[:30, :30, ::5])
    assert "not available" not in run()
    assert [row["Rate"] for row in rows("t")] == ["50%", "80%"]
    assert re.fullmatch(r"4\d\.\d\d ± \d\.\d\d", rows("t")[1]["APG PSNR"])
    assert Path("results/figures/t/mine/rates.png").exists()


def test_a_full_size_stand_in_is_downloaded_and_cropped(pines, mirror):
    scipy.io.savemat(
        "served.mat", {"cube": (9000 * mirrored(pines[..., :103], range(610), 340)).astype("u2")}
    )
    mirror.body = Path("served.mat").read_bytes()
    entry = {
        "file": "data/raw/stand_in.mat",
        "checksum": f"sha256:{hashlib.sha256(mirror.body).hexdigest()}",
        "mirrors": [mirror.url + "forbidden", mirror.url + "once-503"],
    }
    changes = {"catalogue": {"stand_in": entry}, "crop": {"size": [200, 200]}}
    configure(**ONE_RUN | changes, scenes=["stand_in"], download={"retries": 0})
    run(target := "results/tables/metrics.csv", "--dry-run")
    assert not mirror.asked
    assert "HTTP 503" in run(target)
    assert not rows("metrics")
    run(target)
    (record,) = rows("metrics")
    assert [record[key] for key in ("rows", "columns", "bands", "verified")] == [
        "200",
        "200",
        "103",
        "True",
    ]
    assert float(record["psnr"]) > 30
    assert "Nothing to be done" in run(target)
    assert mirror.asked == ["forbidden", "once-503"] * 2


def test_the_docs_own_method_gets_a_column_and_figures(pines):
    page = (ROOT / "docs/your-method.md").read_text("utf-8").partition("## In Python")[2]
    code, settings = re.findall(r"^```\w+\n(.*?)^```", page, re.MULTILINE | re.DOTALL)[:2]
    Path("blur.py").write_text(code)
    *_, plain, wide = yaml.safe_load(settings)["methods"]
    methods = ["APG", plain, wide | {"label": r"_Wide $\x$"}]
    configure(**ONE_RUN | {"methods": methods}, scenes=["IP"])
    run()
    (row,), example = rows("t"), {}
    exec(code, example)
    truth = unit_scaled(pines[57:87, 57:87])
    values, observed = damage(truth, "random", 0.2, 0, 0)
    for label, options in (("blur:fill", {}), (r"_Wide $\x$", wide["options"])):
        direct = psnr(example["fill"](values * observed, observed, **options), truth)
        assert float(row[f"{label}† PSNR"]) == pytest.approx(direct, abs=0.006)
    assert all(float(record["seconds"]) > 0 for record in rows("metrics"))
    assert Path("results/figures/t/IP/restorations.png").exists()
    Path("blur.py").write_text(code + "# edited\n")
    assert planned("solve") == [2]


def test_a_round_trip_through_another_machine_beside_a_method_that_fails_once(pines):
    Path("flaky.sh").write_text('echo >> tries; [ -e mended ] && cp "$1" "$2"')
    flaky = ["sh", "flaky.sh", "{file}", "{output}"]
    methods = [
        {"results": "from gpu/{case}.mat", "label": "Net"},
        {"command": flaky, "sweep": {"file": ["made.mat"]}, "label": "Flaky"},
    ]
    experiment = {"name": "t", "rates": [0.2], "metrics": ["psnr", "ergas"], "compare_with": "Net"}
    settings = {
        "scenes": ["IP"],
        "methods": methods,
        "experiments": [experiment],
        "scaling": "band",
    }
    configure(**settings, require_all_methods=True)
    scipy.io.savemat("made.mat", {"cube": np.full((30, 30, 200), 0.5)})
    last_lines = run("inputs", "all", code=1).splitlines()[-5:]
    assert last_lines[0] == "Flaky (file made.mat) failed: It ended with status 1."
    assert last_lines[2] == "Net failed: There is no file from gpu/IP-random-0.2-0-0.mat."
    assert set(rows("t")[0].values()) == {"IP", "failed"}
    assert "Net failed on IP" in Path("results/report.html").read_text("utf-8")

    (listed,) = csv.DictReader(Path("results/inputs/index.csv").read_text().splitlines())
    given = scipy.io.loadmat(Path("results/inputs", listed["file"]))
    truth = scaled_by_band(pines[57:87, 57:87])
    assert given["values"] == pytest.approx(truth * given["observed"], abs=1e-4)
    Path("from gpu").mkdir()
    scipy.io.savemat(returned := Path("from gpu", listed["file"]), {"cube": truth + 0.01})
    Path("mended").touch()
    run("tables")
    assert rows("t")[0]["Net† PSNR"] == "40.00"
    gain = psnr(np.full_like(truth, 0.5), truth) - 40
    assert float(rows("t.differences")[0]["Difference"]) == pytest.approx(gain, abs=0.006)
    net, flaky = rows("metrics")
    assert (net["label"], net["crop_row"], net["scaling"]) == ("Net", "57", "band")
    assert net["input_sha256"] == flaky["input_sha256"] != ""
    assert (net["commit"], net["cpu"]) == (provenance.commit(ROOT), provenance.cpu())
    assert "Nothing to be done" in run("tables")
    assert Path("tries").read_text() == "\n\n"
    run("--delete-all-output")
    assert returned.exists()


def shown(folder):
    """Return what a reader sees, but for the times, which differ from run to run."""
    found = {}
    for path in [*folder.glob("tables/*"), *folder.glob("figures/**/*"), folder / "report.html"]:
        content = path.read_bytes() if path.suffix in (".png", ".pdf") else None
        if path.suffix == ".csv":
            content = [
                {
                    key: text
                    for key, text in row.items()
                    if not re.search("time|seconds|memory", key)
                }
                for row in csv.DictReader(path.read_text("utf-8").splitlines())
            ]
        if path.name == "report.html":
            content = re.findall(r"<(?:h2|h3|dt|dd|img).*", path.read_text("utf-8"))
        found[path.relative_to(folder)] = content
    return found


def edits(settings, pines):
    """Return things that users do between runs."""

    def replace_scene_with_older_file():
        ldmm.write("mine.npz", pines[20:32, 20:32, ::20])
        os.utime("mine.npz", (1e9, 1e9))

    def toggle_absent_scene():
        settings["scenes"] = ["mine"] if "PU" in settings["scenes"] else ["mine", "PU"]

    def change(**changes):
        return lambda: settings["experiments"][0].update(changes)

    def delete(folder):
        return lambda: shutil.rmtree(folder, ignore_errors=True)

    return [
        toggle_absent_scene,
        replace_scene_with_older_file,
        change(name="renamed"),
        change(rates=[0.6]),
        change(title="Another {title}", band=2),
        lambda: settings.update(download={"timeout": 5}, apg={"truncate": False}),
        lambda: settings.update(crop={"size": [9, 11]}),
        lambda: settings.update(seeds=[3]),
        delete("results/runs"),
        delete("results/scenes"),
        delete("results/figures"),
        delete(".snakemake"),
    ]


@pytest.mark.parametrize(
    ("seed", "runs"), [(0, 1), *(pytest.param(n, 6, marks=pytest.mark.slow) for n in (1, 2))]
)
def test_after_any_edits_the_results_are_those_of_a_clean_run(pines, seed, runs):
    ldmm.write("mine.npz", pines[:12, :12, ::20])
    settings = copy.deepcopy(ONE_RUN) | {"scenes": ["mine"]}
    settings["catalogue"] = DEFAULTS["catalogue"] | {"mine": {"file": "mine.npz"}}
    configure(**settings)
    run()
    Path("results/tables/my copy.csv").write_text("mine")
    possible = edits(settings, pines)
    # The quick case takes the edits that Snakemake is blindest to.
    drawn = np.random.default_rng(seed).permutation(len(possible)) if seed else np.arange(3)
    for number, batch in enumerate(np.array_split(drawn, runs)):
        for index in batch:
            possible[index]()
        configure(**settings)
        run()
        run("--config", f"output_folder=clean {number}")
        expected = shown(Path(f"clean {number}")) | {Path("tables/my copy.csv"): []}
        assert shown(Path("results")) == expected


def test_an_edit_is_seen_without_snakemakes_own_records(pines):
    configure(**ONE_RUN, scenes=["IP"])
    run(target := "results/scenes/IP.npy")
    shutil.rmtree(".snakemake")
    configure(**ONE_RUN, scenes=["IP"], crop={"size": [9, 11]})
    run(target)
    assert np.load(target).shape == (9, 11, 200)


def test_a_bad_config_stops_with_its_key():
    configure(seed=[1])
    log = run(code=1)
    assert "seed: unknown key. Did you mean 'seeds'?" in log
    assert "Traceback" not in log


def test_tile_jobs_give_what_the_command_gives(cli, pines):
    truth = pines[:70, :110, ::20]
    ldmm.write("in.hdr", ldmm.Cube(*damage(truth, "stripes+spikes", 0.4, 0.01, 0)))
    limit = f"{PROCESS_BYTES // 2**20 + 20}M"
    cubes = [{"input": "in.hdr", "output": "out.hdr", "std": True, "flagged": True}]
    np.save("v.npy", np.full(truth.shape[:2], 1e-4))
    cubes[0] |= {
        "variance": "v.npy",
        "repair": True,
        "find_faults": ["stripes", "spikes"],
        "fast": True,
    }
    configure(cubes=cubes, tile_jobs={"max_memory": limit, "tiles_per_job": 4})
    assert run("cubes").count("Rule: restore_tiles") > 1
    layers = "--std", "out.std.hdr", "--flagged", "out.flagged.hdr"
    layers += "--variance", "v.npy", "--repair", "--faults", "stripes,spikes", "--fast"
    cli("restore", "in.hdr", "-o", "out.hdr", *layers, "--max-memory", limit)
    for name in ("out.hdr", "out.img", "out.std.img", "out.flagged.img"):
        assert Path("results/cubes", name).read_bytes() == Path(name).read_bytes()
    assert "Stripes in columns" in Path("results/cubes/out.hdr.txt").read_text("utf-8")
    assert "Nothing to be done" in run("cubes")
    for name in ("out.img", "out.std.hdr"):
        Path("results/cubes", name).unlink()
    run("cubes")
    for name in ("out.img", "out.std.hdr"):
        assert Path("results/cubes", name).read_bytes() == Path(name).read_bytes()


def test_dates_references_a_guide_and_components_from_the_config(cli, small, known):
    """One name has braces, which are text and no wildcard."""
    for name, cube in (("may {1}.npy", small), ("june.npy", np.where(known, 0.8 * small, np.nan))):
        np.save(name, 100 + 900 * cube)
    np.save("dark.npy", np.full(12, 100.0))
    np.save("white.npy", np.full(12, 1000.0))
    np.save("grey.npy", small.mean(axis=2))
    given = {"dark": "dark.npy", "white": "white.npy", "guide": "grey.npy"}
    dates = ["may {1}.npy", "june.npy"]
    stack = given | {"input": dates, "output": "b.npy", "fast": True, "components": True}
    configure(cubes=[stack, {"input": "j*.npy", "method": "apg", "report": True}])
    run("cubes")
    assert "Restoration of june.npy" in Path("results/cubes/june.html").read_text("utf-8")
    flags = [word for key, name in given.items() for word in (f"--{key}", name)]
    cli("restore", *dates, "-o", "b.npy", "--fast", "--components", "b.components.npy", *flags)
    for name in ("b.npy", "b.components.npy", "b.components.spectra.csv"):
        assert Path("results/cubes", name).read_bytes() == Path(name).read_bytes()
    assert np.abs(np.load("b.npy")[1] - 0.8 * small.transpose(2, 0, 1)).mean() < 0.003


def test_an_experiment_with_faults(pines):
    experiment = {"name": "t", "faults": ["flat_field", "dead"], "rates": [1], "noise": 0.02}
    configure(
        scenes=["IP"], methods=["PatchGMM"], experiments=[experiment], patchgmm={"fast": True}
    )
    run("results/tables/t.csv")
    truth = unit_scaled(pines[57:87, 57:87])
    direct = ldmm.restore(
        *damage(truth, "random+flat_field+dead", 1, 0.02, 0), denoise=True, fast=True
    )
    # This truth was scaled twice, and a last bit can move a patch to another group.
    expected = pytest.approx(psnr(direct.cube, truth), abs=0.1)
    assert float(rows("t")[0]["PatchGMM† PSNR"]) == expected
