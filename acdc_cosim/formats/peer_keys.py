"""The keys of a scenario's [peers] and [[peer]] sections."""

from .keys import Keys


class PeersKeys(Keys):
    pass


class PeerKeys(Keys):
    pass
