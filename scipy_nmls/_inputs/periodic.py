"""What periodic variables need of the rest of a problem."""

import math

from scipy_nmls._core.interface import BoxBounds, Constraint, Settings


def check_periodic(
    settings: Settings, box: BoxBounds | None, constraints: list[Constraint]
) -> None:
    for i in settings.periodic:
        if settings.mode == "paper":
            raise ValueError(
                'mode="paper" is the published algorithm, which has no `periodic` variables. '
                'Use mode="escape" or "global".'
            )
        if box is None or not math.isfinite(float(box.upper[i]) - float(box.lower[i])):
            raise ValueError(
                f"x[{i}] is `periodic`, so it needs two finite bounds that are one period apart."
            )
        for one in constraints:
            if one.matrix is not None and one.matrix[:, i].any():
                raise ValueError(
                    f"x[{i}] is `periodic`, but {one.name} is linear in it, and would jump where "
                    "it wraps around. Use a periodic function of it, such as its cosine."
                )
