"""The plumbing behind the Snakemake rules: the config, the runs that it asks for, their jobs."""
