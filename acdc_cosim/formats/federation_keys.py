"""The keys of a scenario's [federation] section."""

from .keys import Keys


class FederationKeys(Keys):
    pass
