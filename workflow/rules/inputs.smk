# The files that the workflow reads: the scenes, and the user's own cubes and results.
#
# Absent scenes are fetched while the jobs are planned, and not by a checkpoint. Snakemake skips a
# checkpoint whose output is missing if the final target exists, and then looks at nothing behind
# it, so it would call outdated tables current.

from ldmm.experiment.scenes import availability, download


def is_present(name):
    try:
        return availability.is_present(name, SCENES[name])
    except LdmmError as error:
        sys.exit(f"Error: {error}")


@cache
def absent_scenes():
    """Try the mirrors of each scene that has no file, and explain each that still has none."""
    # A dry run, a report, or a cluster's job must not download.
    is_real_run = workflow.is_main_process and workflow.executor_plugin and not workflow.dryrun
    rerun = "the same command again" if config else "`make` again"
    absent = []
    for name in [name for name in SCENES if not is_present(name)]:
        scene, failures = SCENES[name], []
        if is_real_run and scene.get("mirrors") and not download.offline():
            print(f"Downloading {availability.full_name(name, scene)}...", file=sys.stderr)
            failures = availability.fetch(scene, SETTINGS["download"])
        if not is_present(name):
            absent.append(availability.absence(name, scene, failures, rerun))
    if absent and is_real_run:
        advice = "\n".join(map(availability.as_text, absent))
        if SETTINGS["require_all_scenes"]:
            sys.exit(f"Error: {advice}\nTo run the other scenes, set require_all_scenes to false.")
        LAST_WORDS.append(advice)
    return absent


@cache
def available_scenes():
    absent_scenes()
    return [name for name in SCENES if is_present(name)]


def scene_file(name):
    return str(availability.file_of(name, SCENES[name]) or SCENES[name]["file"])


def scene_files(name):
    from ldmm.io.reading import files_of

    absent_scenes()
    return [str(file) for file in files_of(scene_file(name))] if "file" in SCENES[name] else []


def scene_entry(wildcards):
    scene = SCENES[wildcards.scene]
    unused = ("label", "full_name", "homepage", "mirrors")
    used = {key: value for key, value in scene.items() if key not in unused}
    found = {"file": scene_file(wildcards.scene)} if "file" in scene else {}
    crop = SETTINGS["crop"] | scene.get("crop", {})
    return used | found | {"crop": crop, "scaling": SETTINGS["scaling"]}


def cube_files(name):
    from ldmm.experiment.workflow.cube_jobs import input_files

    return input_files(CUBES[name])


def result_files(wildcards):
    """Return those of a result that was made elsewhere. Until it is there, its run fails."""
    from ldmm.io.reading import files_of

    given = solver_of(wildcards).get("results")
    return [str(file) for file in files_of(given)] if given and Path(given).exists() else []


def declarable(files):
    """Snakemake takes braces in a name for a wildcard, and has no escape for them."""
    return [file for file in files if "{" not in file]


def stamps(files):
    """Return each file's size and date. As a parameter, they rerun a job when one changes.

    Snakemake alone would miss a file that is replaced by an older one, a band inside a folder, and
    a file that it cannot declare.
    """
    paths = [path for file in files for path in [Path(file), *sorted(Path(file).rglob("*"))]]
    return [(path.stat().st_size, path.stat().st_mtime_ns) for path in paths if path.is_file()]


def provenance_mark():
    """Return a file that is new whenever .snakemake/ is, so that everything then runs again.

    That folder holds the settings of each output. Without it Snakemake goes by dates alone, and
    would miss every edit of the config.
    """
    mark = Path(".snakemake/ldmm/provenance")
    if not mark.exists():
        mark.touch()
    return str(mark)
