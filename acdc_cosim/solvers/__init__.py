"""Sparse nonlinear systems, Newton and Ipopt. Nothing here knows power systems."""
