"""The papers' formulas as printed, to be verified. No verdict is stored here.

The texts were machine transcriptions, so a misprint may be the transcription's.
"""

from accumq.papers.catalogue import (
    bernoulli,
    first_passage,
    lattice_paths,
    levy,
    local_time,
    mixed,
    preemptive,
    q_policy,
    recursions,
)
from accumq.papers.catalogue.entries import Entry

_PARTS = (q_policy, preemptive, bernoulli, mixed, recursions, first_passage, levy, lattice_paths, local_time)
CATALOGUE: dict[str, Entry] = {entry.id: entry for part in _PARTS for entry in part.ENTRIES}
