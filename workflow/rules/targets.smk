# Which files the settings ask for.

from ldmm.experiment.workflow import outdated

NOTATIONS = ["csv", "md", "tex"]
HEADINGS = {name: own["title"] for name, own in EXPERIMENTS.items()} | {
    "published": "Beside the published figures",
    "published.claims": "The paper's claims",
}


def record_files(experiments, scenes):
    paths = [
        path
        for experiment in experiments
        for path in expand(
            f"{OUT}/runs/{RUN}/{{method}}.json",
            scene=scenes,
            mask=experiment["mask"],
            rate=experiment["rates"],
            noise=experiment["noise"],
            seed=SETTINGS["seeds"],
            method=experiment["solvers"].values(),
        )
    ]
    return list(dict.fromkeys(paths))


def all_records(wildcards):
    return record_files(EXPERIMENTS.values(), available_scenes())


def experiment_records(wildcards):
    scenes = [wildcards.scene] if wildcards.get("scene") else available_scenes()
    return record_files([EXPERIMENTS[wildcards.experiment]], scenes)


def start_file(wildcards):
    first = SOLVERS[wildcards.method].get("start")
    return [f"{OUT}/runs/{RUN.format(**wildcards)}/{first}.npz"] if first else []


def shown_methods(wildcards):
    """Return the name and the label of each method in a figure."""
    return [own for own in METHOD_LABELS if wildcards.get("method") in (None, own[0])]


def shown_estimates(wildcards):
    run = RUN.format(scene=wildcards.scene, **shown_case(wildcards))
    solvers = EXPERIMENTS[wildcards.experiment]["solvers"]
    return [f"{OUT}/runs/{run}/{solvers[name]}.npz" for name, _ in shown_methods(wildcards)]


def figure_files(scenes):
    kinds = ["restorations", "bands"]
    kinds += [f"error-bars-{m}" for m, _ in METHOD_LABELS if m in METHODS and METHODS[m].gives_std]
    return [
        f"{OUT}/figures/{name}/{scene}/{kind}.png"
        for name, experiment in EXPERIMENTS.items()
        for scene in scenes
        for kind in kinds + ["rates"] * (len(experiment["rates"]) > 1)
    ]


def shown_files(scenes):
    """Return everything that a reader sees."""
    tables = [f"{OUT}/tables/{name}.{end}" for name in HEADINGS for end in [*NOTATIONS, "html"]]
    return [f"{OUT}/report.html", f"{OUT}/tables/metrics.csv", *tables, *figure_files(scenes)]


def remove_outdated():
    """Remove what is no longer asked for, and also what is due again, in case the run fails."""
    wanted = shown_files([name for name in SCENES if is_present(name)])
    outdated.remove(Path(OUT), wanted)
    for job in workflow.dag.needrun_jobs():
        for file in set(map(str, job.output)).intersection(wanted):
            Path(file).unlink(missing_ok=True)


def cube_outputs(name):
    from ldmm.experiment.workflow.cube_jobs import output_files

    return output_files(CUBES[name])


def batch_folders(name):
    listing = checkpoints.plan_cube.get(cube=name).output.listing
    batches = range(json.loads(Path(listing).read_text())["batches"])
    return [f"{OUT}/tiles/{name}/batch-{batch}" for batch in batches]
