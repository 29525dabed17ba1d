"""The predictor of cloud liquid water over open sea, from microwave channels.

It is 0 unless `waterAreaFraction` is at least 0.99, and where a brightness temperature is missing
or out of range. For AMSU-A and ATMS, the surface must be warmer than −1 °C, and the measure is

    0.754 r₂₃.₈ − 2.265 r₃₁.₄,    r = (T − y) / (285 − T)

T is H(x), corrected by the first coefficient and the last four.
"""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field

from toyvar.biascorr.predictors.base import CoupledPredictor, PowerOptions, predictors
from toyvar.config.options import InputFile
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.obs.operators.base import GeoVaLs
from toyvar.obs.operators.radiance import ToyRadiance
from toyvar.obs.space import ObsSpace

_SSMIS = ("ch19h", "ch19v", "ch22v", "ch37h", "ch37v", "ch91v", "ch91h")
_SOUNDER = ("clwdif_ch238", "clwdif_ch314")
_SURFACE = "averageSurfaceTemperatureWithinFieldOfView"

# For those seven channels: the spillover and cross-polarization of the antenna, and the line
# that takes SSMIS to SSM/I. The numbers are UFO's.
_SPILLOVER = np.array([0.969, 0.969, 0.974, 0.986, 0.986, 0.988, 0.988])
_LEAKAGE = np.array([0.00415, 0.00473, 0.0107, 0.02612, 0.0217, 0.01383, 0.01947])
_OFFSET = np.array([0.00424, -2.03627, -2.52875, 0.80170, -3.86053, -7.43913, 1.53650])
_SLOPE = np.array([1.00027, 1.00623, 0.99642, 0.99139, 1.00550, 1.03121, 0.99317])
_OTHER = [1, 0, 2, 4, 3, 6, 5]  # the channel of the other polarization. 22 GHz has none


@predictors.register("cloudWaterContent")
class CloudWater(CoupledPredictor):
    """The predictor w cos²θ, for cloud water w and the zenith angle θ. It is 0 with no w.

    Where it cannot be computed, as for GMI, it is read from the group that UFO saves.
    """

    class Options(PowerOptions):
        # The instrument, which decides how w is retrieved. GMI's values are read from the file.
        sensor: Literal["AMSUA", "ATMS", "SSMIS", "GMI_GPM", "gmi_gpm"]
        group: str = Field("ObsValue", alias="varGroup")  # the group of the brightness temperatures
        # The number of the 23.8 GHz channel of AMSUA or ATMS.
        clwdif_ch238: int | None = Field(None, alias="clwdif_ch238")
        # The number of their 31.4 GHz channel.
        clwdif_ch314: int | None = Field(None, alias="clwdif_ch314")
        ch19h: int | None = None  # SSMIS's channel at 19 GHz, polarized horizontally
        ch19v: int | None = None  # its channel at 19 GHz, polarized vertically
        ch22v: int | None = None  # its channel at 22 GHz, polarized vertically
        ch37h: int | None = None  # its channel at 37 GHz, polarized horizontally
        ch37v: int | None = None  # its channel at 37 GHz, polarized vertically
        ch91h: int | None = None  # its channel at 91 GHz, polarized horizontally
        ch91v: int | None = None  # its channel at 91 GHz, polarized vertically
        clwret_ch37h: int | None = Field(None, alias="clwret_ch37h")  # GMI's 37H channel; not used
        clwret_ch37v: int | None = Field(None, alias="clwret_ch37v")  # GMI's 37V channel; not used
        tlapse: InputFile | None = None  # GMI's file of mean lapse rates; not used

        @property
        def channel_keys(self) -> Sequence[str]:
            return {"SSMIS": _SSMIS, "AMSUA": _SOUNDER, "ATMS": _SOUNDER}.get(self.sensor, ())

        def check(self) -> None:
            for key in self.channel_keys:
                self.one_of(key)

    def evaluate_with(self, obs: ObsSpace, geovals: GeoVaLs, beta: Array) -> Array:
        if lacking := self._lacking(obs):
            if (saved := f"{self.name}Predictor") not in obs.groups:
                raise InputError(f'needs {lacking}, or else a group "{saved}" in the file.')
            return np.nan_to_num(obs.groups[saved])
        options = self.options
        if options.group not in ("ObsValue", *obs.groups):
            raise options.error("varGroup", f'the observations have no group "{options.group}".')
        channels = [getattr(options, key) for key in options.channel_keys]
        own = obs.columns(obs.variables[:1], channels)
        measured = obs.group(options.group)[:, own]
        if options.sensor == "SSMIS":
            water = _retrieved(measured)
        else:
            water = self._misfit(obs, geovals, measured, own, beta)
        water = np.where(obs.numbers("waterAreaFraction") >= 0.99, water, 0.0)
        return (water * np.cos(np.radians(obs.numbers("sensorZenithAngle"))) ** 2)[:, None]

    def _lacking(self, obs: ObsSpace) -> str | None:
        if not self.options.channel_keys:
            return "CRTM's clear-sky radiances for GMI, which toyvar does not have"
        needed = ["waterAreaFraction", "sensorZenithAngle"]
        if self.options.sensor != "SSMIS":
            simulates_surface = isinstance(self.operator, ToyRadiance)
            needed += ["sensorViewAngle", *([] if simulates_surface else [_SURFACE])]
        return " and ".join(f"MetaData/{name}" for name in needed if not obs.has(name)) or None

    def _misfit(
        self, obs: ObsSpace, geovals: GeoVaLs, measured: Array, own: Array, beta: Array
    ) -> Array:
        """Return the linear change of Grody's retrieval from the corrected H(x) to the measured."""
        if len(beta) < 4:
            raise InputError(
                "needs the constant as the first predictor, and the scan angle's powers 4, 3, 2 "
                "and 1 as the last four: UFO corrects H(x) with the coefficients in those places."
            )
        powers = np.radians(obs.numbers("sensorViewAngle"))[:, None] ** np.arange(4, 0, -1)
        expected = self.operator.simulate(obs, geovals)[:, own]
        expected = expected + beta[0, own] + powers @ beta[-4:, own]
        sound = ((measured > 0) & (measured < 550) & (expected <= 284)).all(axis=1)
        change = ((expected - measured) / (285 - np.minimum(expected, 284))) @ [0.754, -2.265]
        return np.where(sound & (self._surface(obs, geovals) > 272.15), change, 0.0)

    def _surface(self, obs: ObsSpace, geovals: GeoVaLs) -> Array:
        if isinstance(self.operator, ToyRadiance) and not obs.has(_SURFACE):
            return self.operator.temperatures(geovals)[:, self.operator.from_top.argmax()]
        return obs.numbers(_SURFACE)


def _retrieved(antenna: Array) -> Array:
    """Return cloud water in kg/m² from the seven channels, by 19, 37 or 91 GHz as it thins."""
    gain = 1 / (_SPILLOVER * (1 - _LEAKAGE))
    leak = gain * _LEAKAGE
    scene = antenna * gain[_OTHER] + antenna[:, _OTHER] * leak
    scene /= gain * gain[_OTHER] - leak * leak[_OTHER]
    scene[:, 2] = (antenna[:, 2] + leak[2] * (0.653 * scene[:, 1] + 96.6)) / gain[2]
    scene = _OFFSET + _SLOPE * scene
    other = scene[:, _OTHER]
    other[:, 2] = 0.653 * scene[:, 1] + 96.6
    h19, _, v22, h37 = (gain * scene - leak * other).T[:4]
    vapour = 232.89 - 0.1486 * h19 - 0.3695 * h37 - (1.8291 - 0.006193 * v22) * v22
    depths = np.log(290 - np.where(scene < 285, scene, np.nan)).T

    def estimate(channel: int, scale: float, offset: float, moist: float) -> Any:
        return np.nan_to_num(scale * (offset + moist * depths[2] - depths[channel]))

    thick, middling = estimate(1, 3.20, 2.80, 0.42), estimate(4, 1.66, 2.90, 0.349)
    thin = np.where((middling <= 0.28) & (vapour < 30), estimate(6, 0.44, -1.60, 1.354), middling)
    sound = ((antenna > 0) & (antenna < 300)).all(axis=1)
    return np.where(sound, np.where(thick > 0.70, thick, thin).clip(0, 6), 0.0)
