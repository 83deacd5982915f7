"""What is wrong with a config whose every value, taken alone, fits the schema."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ldmm.experiment.wording import in_config_words
from ldmm.experiment.workflow import entries, protocol
from ldmm.io import formats
from ldmm.methods import METHODS, options_for
from ldmm.text import parse_size

RESERVED_TABLES = ("metrics", "published")


def find(config: dict[str, Any]) -> list[str]:
    """Return each problem, with its key and its cure."""
    problems = [*_of_scenes(config), *_of_methods(config), *_of_cubes(config)]
    names = [experiment["name"] for experiment in config["experiments"]]
    for name in _repeated([*names, *RESERVED_TABLES]):
        problems.append(f"experiments: the name '{name}' is taken. Choose another.")
    return list(dict.fromkeys(problems or [*_of_references(config), *_of_results(config)]))


def _repeated(texts: Iterable[str]) -> list[str]:
    return [text for text, count in Counter(texts).items() if count > 1]


def _raised(key: str, check: Callable[[], Any]) -> Iterator[str]:
    try:
        check()
    except ValueError as error:
        yield f"{key}: {in_config_words(str(error))}"


def _lists(config: dict[str, Any], key: str) -> Iterator[tuple[str, Any]]:
    """Yield a key's place and value: at the top, and in each experiment that has its own."""
    yield key, config[key]
    for number, experiment in enumerate(config["experiments"]):
        if key in experiment:
            yield f"experiments[{number}].{key}", experiment[key]


def _of_scenes(config: dict[str, Any]) -> Iterator[str]:
    for where, names in _lists(config, "scenes"):
        for name in names:
            if (scene := config["catalogue"].get(name)) is None:
                known = ", ".join(config["catalogue"])
                yield f"{where}: '{name}' is not in the catalogue ({known}). Add it there."
            elif "file" not in scene and "builtin" not in scene:
                yield f"catalogue.{name}: there is no `file`. Give the cube's path."


def _of_methods(config: dict[str, Any]) -> Iterator[str]:
    found: list[dict[str, Any]] = []

    def check(given: Any) -> None:
        for entry in entries.expanded([given]):
            entries.check(entry)
            found.append(entry)

    for where, methods in _lists(config, "methods"):
        found.clear()
        for number, given in enumerate(methods):
            yield from _raised(f"{where}[{number}]", partial(check, given))
        twice = _repeated(entry["name"] for entry in found)
        labels = [entry["label"] for entry in found]
        for text in _repeated(labels) + [own["label"] for own in found if own["name"] in twice]:
            yield f"{where}: '{text}' comes twice. Give each its own `label` and `options`."
    for name, method in METHODS.items():
        if given := protocol.method_options(config, name, denoise=True):
            yield from _raised(method.module, partial(options_for, name, given))


def _of_cubes(config: dict[str, Any]) -> Iterator[str]:
    for stem in _repeated(Path(cube["output"]).stem for cube in config["cubes"]):
        yield f"cubes: two outputs are called '{stem}'. Rename one."
    yield from _raised(
        "tile_jobs.max_memory", partial(parse_size, config["tile_jobs"]["max_memory"])
    )
    for cube in config["cubes"]:
        from ldmm.experiment.workflow.cube_jobs import settings_of  # slow to import

        yield from _raised("cubes", partial(formats.of_output, Path(cube["output"]), None))
        yield from _raised("cubes", partial(settings_of, cube))


def _of_references(config: dict[str, Any]) -> Iterator[str]:
    for given, own in zip(
        config["experiments"], protocol.experiments(config).values(), strict=True
    ):
        if (wanted := given.get("compare_with", config.get("compare_with"))) and not own[
            "compare_with"
        ]:
            labels = "; ".join(method["label"] for method in own["methods"])
            yield f"compare_with: {own['name']} has no method '{wanted}'. Choose from: {labels}."


def _of_results(config: dict[str, Any]) -> Iterator[str]:
    """A file that stood for two inputs would be scored for one that it was not made from."""
    solvers, output = protocol.solvers(config), Path(config["output_folder"]).expanduser().resolve()
    owners: dict[str, dict[str, Any]] = {}
    for experiment in protocol.experiments(config).values():
        given = [solvers[method["solver"]] for method in experiment["methods"]]
        for solver in (own for own in given if "results" in own):
            for case in protocol.cases(experiment, experiment["scenes"]):
                file = protocol.for_case(solver, case)["results"]
                if (first := owners.setdefault(file, case)) != case:
                    lacking = " and ".join(f"{{{key}}}" for key in case if case[key] != first[key])
                    yield (
                        f"methods: {solver['results']} names one file for two inputs, which "
                        f"differ in {lacking}. Put that in its name, or {{case}} for all."
                    )
                if any(
                    Path(file).resolve().is_relative_to(output / own) for own in ("inputs", "runs")
                ):
                    yield (
                        f"methods: {solver['results']} lies where the workflow writes. "
                        "Keep your results in a folder of their own."
                    )
