"""The command `ldmm`. Commands import what they need as they run, so that help is instant."""

from ldmm.cli.commands import app
from ldmm.cli.terminal import run


def main() -> None:
    run(app)
