"""A table's references, as they would have been with the camera at one temperature.

Bad pixels, responsivity and the test of labels all compare captures, and take the camera to be the
same in each. Where it is not, each reference X becomes X − M(its readings) + M(mid-range), with M
the table's model of the camera. Whatever the model cannot explain stays in X.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from instruments.planck import Spectrum
from procedures.analysis.captures.look import Surveyed, thumbnail_of
from procedures.analysis.captures.survey import Survey, related
from procedures.analysis.evidence import Evidence
from procedures.arrays import Array, Floats
from procedures.captures import Capture, Plane
from procedures.correction.thermal import ThermalModel
from procedures.errors import Location
from procedures.methods.temperature_compensated import TemperatureCompensated, is_one_source
from procedures.robust import robust_sigma, sample
from procedures.selectors import Selector

_POWERS = {
    "variance": 2,
    "difference_squared": 2,
    "covariance": 2,
    "row_means": 1,
    "column_means": 1,
}


_MANY = 40
"""With this many references, one wrong label hardly moves the usual misfit."""


class DriftCompensation:
    """Moves captures to the middle of a table's range. Making one raises Refused."""

    def __init__(
        self,
        method: TemperatureCompensated,
        references: Sequence[Capture],
        survey: Survey,
        radiance: Callable[[Capture], float],
    ) -> None:
        self._survey, self._radiance = survey, radiance
        table, design = method.model(references, radiance, survey.region)
        self._model, self._constants = ThermalModel(table), table.constants
        at_c = self._model.basis.centre_c
        lag_k = 0.0 if design.housing_c is None else np.mean(design.housing_c - design.sensor_c)
        self._offset, self._gain = self._model.offset(at_c, at_c + lag_k), self._model.gain(at_c)
        self._readings, self._is_one_source = method.readings(), is_one_source(references)
        self._references = sorted(references, key=lambda c: abs((c.measured.camera_c or 0) - at_c))

    def relative_gain(self, capture: Capture) -> float:
        """The array's gain during a capture, over its gain at the middle temperature."""
        if (sensor_c := capture.measured.camera_c) is None:
            return 1.0
        return self._typical(self._model.gain(sensor_c)) / self._typical(self._gain)

    def scatter(self, view: Survey) -> float:
        """The usual misfit of the view's levels, over their span. Noisy probes cause it.

        Few captures cannot tell that from a wrong label, and so get no allowance for it.
        """
        if len(self._references) < _MANY or self._is_one_source:
            return 0.0
        levels_dn = np.array([seen.level_dn for seen in view.captures.values()])
        radiances = [self._level(seen.capture) for seen in view.captures.values()]
        line_dn = np.polyval(np.polyfit(radiances, levels_dn, 1), radiances)
        return robust_sigma(levels_dn - line_dn) / float(np.ptp(line_dn))

    def steady(self, capture: Capture) -> Capture:
        """The capture at the middle temperature. One that the model does not cover is left."""
        read, conditions = capture.measured, capture.conditions
        covered = conditions.blackbody_c is not None
        if self._is_one_source:
            covered = conditions.uniform and is_one_source([capture, self._references[0]])
        covered &= conditions.shutter != "closed"
        if not covered or any(one.of_capture(capture) is None for one in self._readings):
            return capture
        sensor_c, model = read.camera_c or 0.0, self._model
        middle_c = self._references[0].chamber_c
        in_the_middle = replace(
            capture,
            conditions=replace(conditions, chamber_c=None),
            measured=replace(read, chamber_before_c=middle_c, chamber_after_c=middle_c),
        )

        def plane(name: Plane) -> Array:
            if name == "mean":
                own = model.offset(sensor_c, read.housing_c)
                own += self._level(capture) * model.gain(sensor_c)
                return capture.mean - own + (self._offset + self._level(in_the_middle) * self._gain)
            # The noise is scaled with the gain, so NETD stays that of the capture's own moment.
            return np.asarray(
                capture.read(name) / self.relative_gain(capture) ** _POWERS.get(name, 0)
            )

        return replace(in_the_middle, read=plane)

    def view(
        self, evidence: Evidence, spectrum: Spectrum | None, within: float
    ) -> tuple[Evidence, Survey]:
        """The session as if it held only the references, those nearest the middle coming first."""
        seen = {one.capture.id: one for one in self.seen(self._references)}
        # What the model leaves of one source is no change of flux, and must not pass for levels.
        one_flux = frozenset(self._survey.captures if self._is_one_source else ())
        survey = replace(self._survey, captures=seen, following_the_sensor=one_flux)
        survey = related(survey, evidence.setup.polarity, spectrum, within)
        captures = [one.capture for one in seen.values()]
        view = _Steadied(
            evidence.setup, captures, attachments=evidence.attachments, labelled=evidence
        )
        return view, survey

    def seen(self, captures: Iterable[Capture]) -> Iterator[Surveyed]:
        """Those of some captures that the model covers, as at the middle temperature."""
        time_s = self._references[0].conditions.integration_time_s
        for capture in captures:
            steady = self.steady(capture)
            if steady is not capture and capture.conditions.integration_time_s == time_s:
                mean = steady.mean
                yield replace(
                    self._survey.captures[capture.id],
                    capture=steady,
                    thumbnail=thumbnail_of(mean),
                    level_dn=self._typical(mean),
                    departs=False,
                )

    def _level(self, capture: Capture) -> float:
        if self._is_one_source:
            return 0.0
        middle, half = self._constants["radiance_centre"], self._constants["radiance_scale"]
        return (self._radiance(capture) - middle) / half

    def _typical(self, image: Floats) -> float:
        return float(np.nanmedian(sample(image, self._survey.region)))


@dataclass(frozen=True, kw_only=True)
class _Steadied(Evidence):
    """Selectors still go by the labels that the captures were taken under."""

    labelled: Evidence

    def select(self, selector: Selector, where: Location) -> list[Capture]:
        wanted = {capture.id for capture in self.labelled.select(selector, where)}
        return [capture for capture in self.captures if capture.id in wanted]
