"""A plugin with the declarations, the helper file and the wide stencils of the second release."""

from typing import Literal

from stencils import central

from phifd.schemes import fd

LABEL = "Declaring"
FAMILY = "finite differences"
DIMENSIONS = (2, 3)
SUPPORTS = ("c", "reaction")
ORDERS = {"l2": 2}
GRIDS = {3: (8, 12, 16)}
VARIANTS = {
    "declaring_wider": {
        "params": {"arm": 3},
        "label": "Seven points",
        "marker": "h",
        "family": "wide differences",
        "supports": (),
        "grids": {2: (20, 40)},
    }
}


def discretise(problem, domain, *, arm: int = 2, crossing: Literal["exact", "linear"] = "exact"):
    scheme, cut = fd.Scheme(problem, domain, central(arm)), fd.cut_edges(domain)
    theta = cut.crossing(crossing)
    scheme.detach(cut)
    scheme.add(cut, {0: 1 / theta})
    scheme.load(cut, problem.g(*cut.point(theta)) / theta)
    return scheme.system()
