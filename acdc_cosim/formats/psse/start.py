"""Angles to start from, for a file whose own do not fit its transformers' phase shifts."""

from collections import defaultdict
from math import cos, radians

from .draft import Draft


def fit_angles_to_shifts(draft: Draft) -> None:
    """From over 90 degrees away, Newton's method can end at a solution near zero voltage."""
    buses, misfit = draft.buses, False
    neighbours = defaultdict(list)
    for branch, record in zip(draft.rows["branch"], draft.sources["branch"], strict=True):
        near, far = buses[branch["from_bus"]], buses[branch["to_bus"]]
        if not all(each["in_service"] for each in (branch, near, far)):
            continue
        shift_deg = branch.get("shift_deg", 0)
        neighbours[near["id"]].append((far, -shift_deg))
        neighbours[far["id"]].append((near, shift_deg))
        if shift_deg and cos(radians(near["va_deg"] - shift_deg - far["va_deg"])) < 0:
            draft.warn(record, "the file's angles do not fit its phase shift, so they are reset")
            misfit = True
    if not misfit:
        return
    reached = [bus for bus in buses.values() if bus.get("slack")]
    seen = {bus["id"] for bus in reached}
    for bus in reached:  # grows as it goes
        for other, lead_deg in neighbours[bus["id"]]:
            if other["id"] not in seen:
                other["va_deg"] = bus["va_deg"] + lead_deg
                seen.add(other["id"])
                reached.append(other)
