"""The HPFC as an averaged dq model."""
