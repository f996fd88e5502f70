"""Each fault's swing, from the plain optimum and from the stability-constrained dispatch."""

from ..studies.stability.sime import assess
from ..studies.stability.swing import simulate
from ..studies.tscopf.points import CONFIRMING_S
from ..studies.tscopf.results import StableDispatch
from .page import page
from .stability_plot import swing_figures
from .tscopf import dispatch_facts


def stable_dispatch_page(found: StableDispatch, objective: str) -> str:
    figures, network = [], found.network
    for verdict in found.verdicts:
        plain = assess(verdict.opf_swing)
        if found.method is not None:
            title = f"The plain optimum, after {verdict.fault}"
            figures += swing_figures(network, verdict.opf_swing, plain, title)[:1]
        # Again, as the search has spared itself the grid's signals.
        swing = simulate(network, found.state, verdict.fault, CONFIRMING_S, signals=True)
        title = f"This dispatch, after {verdict.fault}"
        figures += swing_figures(network, swing, assess(swing, plain), title)
    title = f"Stability-constrained dispatch of {network.name}"
    return page(title, dispatch_facts(found, objective), figures)
