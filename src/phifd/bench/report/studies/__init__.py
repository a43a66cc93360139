"""What each kind of study draws. A kind's function has the name that it has in `KINDS`."""

from phifd.bench.report.studies import (
    accuracy,
    conditioning,
    fields,
    reliability,
    solvers,
    work_precision,
)

_CHARTS = (
    *(accuracy.convergence, accuracy.regions, accuracy.shifted_orders, accuracy.wavenumber),
    *(conditioning.conditioning, conditioning.sweep, conditioning.cut, conditioning.shifts),
    conditioning.contrast,
    *(reliability.robustness, reliability.spectrum),
    *(work_precision.timing, work_precision.costs, work_precision.overview),
    *(solvers.solvers, solvers.residuals, solvers.scaling),
)
CHARTS = {chart.__name__: chart for chart in _CHARTS}
PICTURES = {picture.__name__: picture for picture in (fields.grid, fields.maps)}
