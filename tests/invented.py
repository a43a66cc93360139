"""Records that are made up, so that the answer is known and nothing has to be solved."""

from dataclasses import replace

from phifd.bench.measure.record import new_record


def as_claimed(point):
    """The measurements of a world in which the paper is right about everything."""
    run, name = point.setup.run, point.setup.method.name
    ours = name in ("phi_fd", "phi_fd2")
    error = (1 if ours else 3) / run.n**2
    seconds = run.n**2 * (1 if ours else 5) * (0.1 if run.solver == "two_grid" else 1)
    cond = run.n**2 * (1e9 if name == "shortley_weller" else 1)
    values = {"l2": error, "linf": error, "h1": error, "cond": cond, "cond_scaled": run.n**2}
    values |= {"repeats": 3, "unknowns": run.n**2}
    return values | {"seconds": {"total": seconds, "solve": seconds}, "residual": 1e-12}


def invented(plan, change=lambda point: {}):
    points = [replace(p, record=new_record(p.setup, "ok", **as_claimed(p))) for p in plan.points]
    return changed(points, change)


def changed(points, change):
    """The points with the values that `change` gives for each, and with what follows from those."""

    def record(point):
        values = point.record | change(point)
        spread = [factor * values["seconds"]["total"] for factor in (0.99, 1.01)]
        return values | {"true_l2": values["l2"], "true_h1": values["h1"], "seconds_range": spread}

    return [replace(point, record=record(point)) for point in points]
