"""The optimal power flow of an AC/DC grid as that of an AC grid with linear constraints.

After J. Renedo et al., "A simplified algorithm to solve optimal power flows in hybrid VSC-based
AC/DC systems" (2019). docs/ac-equivalent.md has the circuit.
"""
