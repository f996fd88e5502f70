"""Many independent solves, shared among workers."""
