"""What the loss of each element does to an operating point. See docs/contingency.md."""

from .study import analyse_contingencies

__all__ = ["analyse_contingencies"]
