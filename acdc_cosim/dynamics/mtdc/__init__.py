"""The DC side: averaged converters, their controls, and the DC grids."""
