# Which files the settings ask for.

from ldmm.experiment.workflow import outdated

NOTATIONS = [".csv", ".md", ".tex", ".fragment.tex"]
PICTURES = ["restorations", "colour", "spectra", "bands"]


def headings():
    """Return the heading of each table on the results page, by its file's name."""
    found = {}
    for name, own in EXPERIMENTS.items():
        found[name] = own["title"]
        if own["compare_with"]:
            found[f"{name}.differences"] = f"{own['title']}: paired differences"
    return found | {
        "published": "Beside the published figures",
        "published.claims": "The paper's claims",
    }


def record_files(experiments, scenes):
    paths = [
        f"{OUT}/runs/{RUN.format(**case)}/{method['solver']}.json"
        for experiment in experiments
        for case in protocol.cases(experiment, scenes)
        for method in experiment["methods"]
    ]
    return list(dict.fromkeys(paths))


def all_records(wildcards):
    return record_files(EXPERIMENTS.values(), available_scenes())


def experiment_records(wildcards):
    scenes = [wildcards.scene] if wildcards.get("scene") else available_scenes()
    return record_files([experiment_of(wildcards)], scenes)


def start_file(wildcards):
    first = SOLVERS[wildcards.method].get("start")
    return [f"{OUT}/runs/{RUN.format(**wildcards)}/{first}.npz"] if first else []


def shown_methods(wildcards):
    methods = experiment_of(wildcards)["methods"]
    return [method for method in methods if wildcards.get("shown") in (None, method["name"])]


def shown_runs(ending):
    def files(wildcards):
        run = RUN.format(**shown_case(wildcards))
        return [f"{OUT}/runs/{run}/{own['solver']}{ending}" for own in shown_methods(wildcards)]

    return files


def figure_kinds(experiment):
    methods = experiment["methods"]
    kinds = PICTURES + [f"error-bars-{own['name']}" for own in methods if own["gives_std"]]
    kinds += ["rates"] * (len(experiment["rates"]) > 1) + ["noise"] * (
        len(experiment["noises"]) > 1
    )
    return kinds + list(dict.fromkeys(f"sweep-{key}" for own in methods for key in own["swept"]))


def figure_outputs(name, kind):
    """Return a rule's outputs for one figure: a PNG, which is in the report, and a PDF."""
    stem = f"{OUT}/figures/{{experiment}}/{{scene}}/{name}"
    place = {"category": "Figures: {experiment}", "subcategory": "{scene}"}
    png = report(f"{stem}.png", f"../report/{kind}.rst", **place)
    return {kind: png, f"{kind}_pdf": f"{stem}.pdf"}


def figure_files(scenes, ending=".png"):
    return [
        f"{OUT}/figures/{name}/{scene}/{kind}{ending}"
        for name, experiment in EXPERIMENTS.items()
        for scene in experiment["scenes"]
        if scene in scenes
        for kind in figure_kinds(experiment)
    ]


def table_files():
    names = [*headings(), "metrics.overview"]
    tables = [f"{OUT}/tables/{name}{end}" for name in names for end in [*NOTATIONS, ".html"]]
    return [f"{OUT}/tables/metrics.csv", *tables]


def shown_files(scenes):
    """Return everything that a reader sees."""
    figures = figure_files(scenes) + figure_files(scenes, ".pdf")
    return [f"{OUT}/report.html", *table_files(), *figures]


def exported_cases():
    """Return each damaged input's case, by the file that it is exported to."""
    return {
        f"{OUT}/inputs/{protocol.CASE.format(**case)}.{SETTINGS['input_format']}": case
        for experiment in EXPERIMENTS.values()
        for case in protocol.cases(experiment, available_scenes())
    }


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
