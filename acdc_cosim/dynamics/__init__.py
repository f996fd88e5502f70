"""Phasor models in the time domain, and the steps that couple them."""
