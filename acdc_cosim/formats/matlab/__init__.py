"""MATLAB files as named matrices, whatever those mean."""
