"""What is particular to a scheduler's log: the steps of jobs, and their processors."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from accumq._arrays import Flags, Floats
from accumq.fitting.table import Column

#: The Standard Workload Format's statuses for the parts of a job that also has a line for the whole.
_SWF_PARTS = ("2", "3", "4")
_ONE_CUSTOMER = "a job on many processors counts as one customer, who takes one server"


def job_steps(columns: Mapping[str, Column]) -> Flags:
    """The rows that describe a part of a job, such as Slurm's 1234.batch."""
    if (ids := columns.get("job id")) is None:
        return np.zeros(len(columns["arrival"].codes), bool)
    if "outcome" in columns and ids.name.casefold() == "job number":
        return columns["outcome"].where(_SWF_PARTS.__contains__)
    # Other schedulers write 1234.server for a whole job, so a step is known by its job's own row.
    whole = {cell.strip() for cell in ids.cells if "." not in cell}
    return ids.where_written(lambda cell: "." in cell and cell.strip().partition(".")[0] in whole)


def _processor_counts(column: Column) -> Floats:
    """From cells such as 16, 2K, or Slurm's billing=8,cpu=8,mem=4G."""
    found = (re.search(r"(?:^\s*|\bcpu=)(\d+(?:\.\d+)?)(K?)", cell) for cell in column.cells)
    return np.array([float(count[1]) * (1024 if count[2] else 1) if count else 1.0 for count in found])[column.codes]


def processor_warnings(columns: Mapping[str, Column], services: Floats, of_jobs: bool) -> Iterator[str]:
    """`services` is NaN for the rows that are not in use."""
    advice = "set servers to the number of jobs that can run at once"
    if (column := columns.get("processors")) is None:
        if of_jobs:
            yield f"{_ONE_CUSTOMER}, and the log does not show how many each job had; {advice}"
        return
    used = np.isfinite(services)
    counts = np.maximum(_processor_counts(column)[used], 1)
    if counts.max() > 1:
        yield (
            f"{_ONE_CUSTOMER}, but {(counts > 1).sum():,} of the {len(counts):,} jobs have several in {column.title}, "
            f"so the work is {np.average(counts, weights=services[used]):.3g} times the model's; {advice}, "
            "or fit jobs of one size with --where"
        )
