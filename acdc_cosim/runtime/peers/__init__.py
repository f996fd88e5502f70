"""Other simulators, coupled by plain HELICS values."""

from .gateway import Gateway

__all__ = ["Gateway"]
