"""From matrices to a network. Each module maps one set of them."""
