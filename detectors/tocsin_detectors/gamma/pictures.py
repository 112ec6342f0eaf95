"""Shape and correlation by time scale, against the reference."""

from collections.abc import Mapping
from typing import Any

from tocsin_detectors.contract import Likeness
from tocsin_detectors.pictures import Picture, Role, trace

_CAPTIONS = {
    "shape": "The lower the gamma shape, the burstier the sums over that much time.",
    "correlation": "How closely the two halves of that much time follow each other.",
}
# A change of volume smaller than this share of the usual is no size to compare with.
_LEAST_VOLUME = 0.1


def model_pictures(learned: Mapping[str, Any]) -> list[Picture]:
    bounds: dict[str, tuple[str, Role]] = {
        "lower_": ("Lower", "bound"),
        "upper_": ("Upper", "bound"),
    }
    return _by_scale(learned, {"": ("Reference", "main"), **bounds})


def alarm_pictures(details: Mapping[str, Any]) -> list[Picture]:
    return _by_scale(details, {"": ("Seen", "unusual"), "usual_": ("Reference", "reference")})


def _by_scale(values: Mapping[str, Any], traces: Mapping[str, tuple[str, Role]]) -> list[Picture]:
    """Flat traffic has neither."""
    return [
        Picture(
            kind="lines",
            title=f"{feature.title()} by time scale",
            caption=caption,
            x_label="Seconds",
            y_label=feature.title(),
            log_x=True,
            log_y=feature == "shape",
            x=values["scales_seconds"],
            traces=[
                trace(name, values[prefix + feature], role)
                for prefix, (name, role) in traces.items()
                if prefix + feature in values
            ],
        )
        for feature, caption in _CAPTIONS.items()
        if feature in values
    ]


def likeness_of(details: Mapping[str, Any]) -> Likeness:
    deviations = [abs(x) for name in _CAPTIONS for x in details.get(f"{name}_deviation", ())]
    volume = max(
        abs(details["mean"] - details["usual_mean"]), _LEAST_VOLUME * details["usual_mean"]
    )
    return Likeness((max(deviations, default=0), volume), (details["kind"],))
