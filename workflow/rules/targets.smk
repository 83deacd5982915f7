# Which files the settings ask for. That depends on which scenes can be had.

import hashlib
import os

from snakemake.exceptions import WorkflowError


def attempt_name(scene):
    """Name a download attempt by its settings, so that new mirrors or going online try again."""
    settings = repr((SCENES[scene], SETTINGS["download"], os.environ.get("LDMM_OFFLINE")))
    return hashlib.sha256(settings.encode()).hexdigest()[:8]


def lacks_file(scene):
    return "file" in SCENES[scene] and not Path(SCENES[scene]["file"]).exists()


def where_to_put(scene):
    file = Path(SCENES[scene]["file"])
    retry = " To try its mirrors again, delete results/downloads/." * ("mirrors" in SCENES[scene])
    return (
        f"Scene {scene} is not available. Put {file.name} in {file.parent}/ and run again.{retry}"
    )


def available_scenes():
    for scene in filter(lacks_file, SCENES):
        checkpoints.fetch.get(scene=scene, attempt=attempt_name(scene))
        if SETTINGS["require_all_scenes"] and lacks_file(scene):
            raise WorkflowError(f"{where_to_put(scene)} Or set require_all_scenes to false.")
    return [scene for scene in SCENES if not lacks_file(scene)]


def close_run():
    for scene in SCENES:
        attempt = Path(f"results/downloads/{scene}-{attempt_name(scene)}.txt")
        if not lacks_file(scene):
            attempt.unlink(missing_ok=True)  # so that a deleted file is fetched again
        elif attempt.exists():
            print(where_to_put(scene), file=sys.stderr)
            for reason in attempt.read_text("utf-8").splitlines():
                print(f"  {reason}", file=sys.stderr)


def record_files(experiments, scenes=None):
    paths = [
        path
        for experiment in experiments
        for path in expand(
            f"results/runs/{RUN}/{{method}}.json",
            scene=scenes or available_scenes(),
            mask=experiment["mask"],
            rate=experiment["rates"],
            noise=experiment["noise"],
            seed=SETTINGS["seeds"],
            method=ENTRIES,
        )
    ]
    return list(dict.fromkeys(paths))


def all_records(wildcards):
    return record_files(EXPERIMENTS.values())


def experiment_records(wildcards):
    scenes = [wildcards.scene] if wildcards.get("scene") else None
    return record_files([EXPERIMENTS[wildcards.experiment]], scenes)


def start_file(wildcards):
    first = wildcards.method in METHODS and METHODS[wildcards.method].starts_from
    return [f"results/runs/{RUN}/{first}.npz".format(**wildcards)] if first else []


def shown_estimates(wildcards):
    run = RUN.format(scene=wildcards.scene, **shown_case(wildcards))
    methods = [wildcards.method] if wildcards.get("method") else ENTRIES
    return [f"results/runs/{run}/{method}.npz" for method in methods]


def figure_files(wildcards):
    kinds = ["restorations", "bands"]
    kinds += [f"error-bars-{m}" for m in ENTRIES if m in METHODS and METHODS[m].gives_std]
    return [
        f"results/figures/{name}/{scene}/{kind}.png"
        for name, experiment in EXPERIMENTS.items()
        for scene in available_scenes()
        for kind in kinds + ["rates"] * (len(experiment["rates"]) > 1)
    ]


def cube_outputs(name):
    from ldmm.experiment.cube_jobs import output_files

    return output_files(CUBES[name])


def cube_files(name):
    from ldmm.experiment.cube_jobs import input_files

    return input_files(CUBES[name])


def scene_files(name):
    from ldmm.io.reading import files_of

    return [str(file) for file in files_of(SCENES[name]["file"])] if "file" in SCENES[name] else []


def declarable(files):
    """Snakemake takes braces in a name for a wildcard, and has no escape for them."""
    return [file for file in files if "{" not in file]


def stamps(files):
    """As a parameter, this reruns a job when one of the files that it cannot declare changes."""
    others = [Path(file) for file in files if "{" in file and Path(file).exists()]
    return [(path.stat().st_size, path.stat().st_mtime_ns) for path in others]


def batch_folders(name):
    listing = checkpoints.plan_cube.get(cube=name).output.listing
    batches = range(json.loads(Path(listing).read_text())["batches"])
    return expand("results/tiles/{cube}/batch-{batch}", cube=name, batch=batches)
