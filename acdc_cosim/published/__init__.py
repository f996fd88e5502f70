"""Published results for the bundled cases, and how each is recomputed.

`acdc-cosim validate`, the tests and docs/validation.md all come from `SOURCES`.
"""

from . import hamzah, kazemtabrizi, pizano, renedo, tamimi

SOURCES = {each.SOURCE.name: each.SOURCE for each in (hamzah, kazemtabrizi, pizano, renedo, tamimi)}
