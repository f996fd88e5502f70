"""From a network to matrices, as near as each dialect gets. `losses` finds what is missing."""
