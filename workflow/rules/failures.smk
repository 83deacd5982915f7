# A method that fails leaves a record that says so. Its job succeeds, so that the tables are made.

import atexit

from ldmm.experiment.workflow import failures

LAST_WORDS = []  # printed after all that Snakemake prints, even if nothing is to be done
WATCHED = []


def run_stem(wildcards):
    return f"{OUT}/runs/{RUN.format(**wildcards)}/{wildcards.method}"


@cache
def failures_so_far(stem):
    """As a parameter, this differs after each failure, and so the next run tries again."""
    return failures.count(stem)


def watch_for_failures():
    for job in workflow.dag.jobs:
        if job.rule.name == "solve":
            label = run_identity(job.wildcards)["label"]
            WATCHED.append((label, run_stem(job.wildcards), str(job.log[0])))


def failed_runs():
    return failures.explained(sorted(WATCHED))


@atexit.register
def say_last_words():
    for text in filter(None, [*LAST_WORDS, failed_runs()]):
        print(text, file=sys.stderr)
