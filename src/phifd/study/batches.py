"""Runs grouped into jobs, so that starting a process does not cost more than the work."""

import itertools
import json
from dataclasses import asdict, dataclass

from phifd import files
from phifd.measure.provenance import fingerprint
from phifd.measure.run import Setup
from phifd.study.plan import Plan
from phifd.study.store import Store

_NODES_PER_BATCH = 20_000_000


@dataclass(frozen=True)
class Batch:
    """Runs of one method in one dimension that need the same share of the machine."""

    setups: list[Setup]

    @property
    def name(self) -> str:
        first, keys = self.setups[0], [setup.run.key for setup in self.setups]
        return f"{files.slug(first.method.name)}-{first.case.dim}d-{files.digest(keys)[:8]}"

    def cores(self, available: int) -> int:
        """The cores to book. Timed runs take all, to be alone on the machine."""
        run = self.setups[0].run
        return available if run.timed else run.threads

    def is_complete(self, store: Store) -> bool:
        """Whether every run has a current record, none of them a failure."""
        records = map(store.current, self.setups)
        return all(record and record["status"] != "failed" for record in records)

    def describe(self, plan: Plan, store: Store) -> str:
        """The JSON from which `phifd.study.supervisor` carries the batch out."""
        tasks = [
            {"run": asdict(s.run), "record": str(store.record(s)), "fingerprint": fingerprint(s)}
            for s in self.setups
        ]
        limits = {"time_limit": plan.suite.time_limit, "memory_limit": plan.suite.memory_limit}
        return json.dumps({"tasks": tasks, **limits}, indent=1)


def make_batches(plan: Plan) -> dict[str, Batch]:
    """The batches by name. They do not depend on the order of anything in the suite file."""
    distinct = {point.setup.run.key: point.setup for point in plan.points}.values()
    ordered = sorted(distinct, key=lambda s: (_group(s), s.run.n, s.run.key))
    batches = []
    for _, group in itertools.groupby(ordered, _group):
        nodes = _NODES_PER_BATCH
        for setup in group:
            size = setup.grid().size
            if (nodes := nodes + size) > _NODES_PER_BATCH:
                batches.append(Batch([]))
                nodes = size
            batches[-1].setups.append(setup)
    return {batch.name: batch for batch in batches}


def _group(setup: Setup) -> tuple[object, ...]:
    return setup.method.name, setup.case.dim, setup.run.timed, setup.run.threads
