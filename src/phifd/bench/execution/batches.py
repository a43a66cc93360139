"""Runs grouped into jobs, so that starting a process does not cost more than the work."""

import itertools

from phifd._util import files
from phifd.bench.measure.run import Setup
from phifd.bench.suite.plan import Plan

Batch = list[Setup]  # runs of one method in one dimension that need the same share of a machine

_NODES_PER_BATCH = 20_000_000


def make_batches(plan: Plan) -> dict[str, Batch]:
    """The batches by name. They do not depend on the order of anything in the suite file."""
    distinct = {point.setup.run.key: point.setup for point in plan.points}.values()
    ordered = sorted(distinct, key=lambda s: (_group(s), s.run.n, s.run.key))
    batches: list[Batch] = []
    for _, group in itertools.groupby(ordered, _group):
        nodes = _NODES_PER_BATCH
        for setup in group:
            size = setup.grid().size
            if (nodes := nodes + size) > _NODES_PER_BATCH:
                batches.append([])
                nodes = size
            batches[-1].append(setup)
    return {_name(batch): batch for batch in batches}


def _group(setup: Setup) -> tuple[object, ...]:
    run = setup.run
    return setup.method.name, setup.case.dim, run.timed, run.threads, run.ranks


def _name(batch: Batch) -> str:
    first, keys = batch[0], [setup.run.key for setup in batch]
    return f"{files.slug(first.method.name)}-{first.case.dim}d-{files.digest(keys)[:8]}"
