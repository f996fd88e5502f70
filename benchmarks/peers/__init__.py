"""Our speed as a ratio to a peer's, in the same run. docs/performance.md has the method."""
