"""The federates' logic: plain objects that `runtime` finds by entry point and puts on HELICS."""
