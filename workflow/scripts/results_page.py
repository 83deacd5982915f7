"""Put every table and figure on one self-contained page."""

import base64
from pathlib import Path

import jinja2

from ldmm.experiment.figures import captions
from ldmm.experiment.tables import records
from ldmm.experiment.workflow import steps

with steps.logged(snakemake.log[0]):
    given, params = snakemake.input, snakemake.params
    runs = records.read_records(given.records)
    experiments = {experiment["name"]: experiment for experiment in params.experiments}
    figures = {}
    for path in map(Path, given.figures):
        experiment, scene = experiments[path.parts[-3]], path.parts[-2]
        shown = records.select(records.of_experiment(runs, experiment), scene=scene)
        caption, alt = captions.of_figure(path.stem, experiment, shown)
        figures.setdefault(f"{params.scenes[scene]}. {experiment['title']}", []).append(
            {
                "file": "/".join(path.with_suffix("").parts[-4:]),
                "picture": base64.b64encode(path.read_bytes()).decode(),
                "caption": caption,
                "alt": alt,
            }
        )
    page = jinja2.Template(Path(given.template).read_text("utf-8"), autoescape=True).render(
        tables=[
            (name, heading, Path(path).read_text("utf-8"))
            for (name, heading), path in zip(params.headings, given.tables, strict=True)
        ],
        methods={
            method["marked"]: captions.of_method(method)
            for experiment in params.experiments
            for method in experiment["methods"]
        },
        failures=captions.of_failures(runs),
        scenes={
            params.scenes[scene]: captions.of_scene(own)
            for scene, own in runs.groupby("scene", sort=False)
        },
        absent=params.absent,
        figures=figures,
    )
    Path(snakemake.output[0]).write_text(page, "utf-8")
