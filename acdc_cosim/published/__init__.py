"""Published results for the bundled cases, and how each is recomputed.

`acdc-cosim validate`, the tests and docs/validation.md all come from `SOURCES`.
"""

from . import kazemtabrizi, pizano, renedo

SOURCES = {source.name: source for source in (kazemtabrizi.SOURCE, pizano.SOURCE, renedo.SOURCE)}
