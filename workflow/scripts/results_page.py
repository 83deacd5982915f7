"""Put every table and figure on one self-contained page."""

import base64
from pathlib import Path

import jinja2

from ldmm.experiment import steps

with steps.logged(snakemake.log[0]):
    given = snakemake.input
    template = jinja2.Template(Path(given.template).read_text("utf-8"), autoescape=True)
    tables = [Path(path).read_text("utf-8") for path in given.tables]
    page = template.render(
        tables=zip(snakemake.params.headings, tables, strict=True),
        absent=snakemake.params.absent,
        figures={
            path: base64.b64encode(Path(path).read_bytes()).decode() for path in given.figures
        },
    )
    Path(snakemake.output[0]).write_text(page, "utf-8")
