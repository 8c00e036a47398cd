"""Two-band infrared (Mitsuhashi et al., 2018): haemoglobin and shading, separated in log space.

The separation is linear, so the mean of the separated pixels equals the separation of their mean
logarithms. The `rectangle` scheme provides those as geometric means.
"""

import math

import numpy as np
from pydantic import Field, field_validator

from rppg.arrays import Floats, divide
from rppg.method import Block, Evidence, Method
from rppg.methods.shared.balancing import TYPICAL_PULSE_SD, Balanced, Whitening, without_jumps
from rppg.methods.single_band import PUBLISHED, CountingOptions, count_beats
from rppg.traces import GEOMETRY
from schemas.errors import NotApplicableError

# Molar extinction in cm^-1/(mol/L), from Prahl's compilation (Oregon Medical Laser Center).
WAVELENGTHS_NM = np.arange(700.0, 1001.0, 20.0)
_OXYGENATED = (
    *(290, 348, 446, 586, 710, 816, 916, 1022),
    *(1092, 1154, 1198, 1224, 1214, 1186, 1128, 1024),
)
_DEOXYGENATED = (
    *(1794.28, 1325.88, 1115.88, 1548.52, 1075.44, 761.72, 693.76, 692.36),
    *(694.32, 726.44, 761.84, 777.36, 693.44, 525.56, 359.656, 206.784),
)


def extinction(wavelength_nm: Floats, saturation: float = 1.0) -> Floats:
    """The molar extinction of blood whose oxygenated share is `saturation`.

    Outside 700 to 1000 nm, the nearest tabulated value is used.
    """
    mixed = saturation * np.array(_OXYGENATED) + (1 - saturation) * np.array(_DEOXYGENATED)
    return np.interp(wavelength_nm, WAVELENGTHS_NM, mixed)


PUBLISHED_WAVELENGTHS_NM = (780.0, 900.0)
# Below this, blood absorbs more than anywhere in the red or the near infrared.
_RED_EDGE_NM = 600.0
_MIN_DETERMINANT = 1e-6


class TwoBandOptions(CountingOptions):
    angle_deg: float | None = Field(
        default=None,
        description="Haemoglobin's direction in the plane of the two logarithms. If left out, it "
        "follows from the wavelengths.",
    )
    tinted_light: bool = Field(
        default=True, description="Also cancel light that changes more in one band than the other."
    )

    @field_validator("angle_deg")
    @classmethod
    def _differs_from_shading(cls, angle_deg: float | None) -> float | None:
        if angle_deg is not None and abs(_determinant(angle_deg)) < _MIN_DETERMINANT:
            raise ValueError("45 and 225 degrees are the direction of shading: choose another")
        return angle_deg

    def angle_for(self, wavelengths_nm: tuple[float, ...]) -> float:
        """Haemoglobin's angle in degrees: as set, or else derived from the wavelengths."""
        return blind_angle_deg(wavelengths_nm) if self.angle_deg is None else self.angle_deg


def _determinant(angle_deg: float) -> float:
    """The determinant of the matrix whose columns are haemoglobin's and shading's directions."""
    return math.cos(math.radians(angle_deg)) - math.sin(math.radians(angle_deg))


def blind_angle_deg(wavelengths_nm: tuple[float, ...]) -> float:
    """The angle of oxyhaemoglobin's extinction at two wavelengths.

    If the wavelengths are unknown or absorb equally, the paper's 780 and 900 nm are used.
    """
    pair_nm = np.array(wavelengths_nm or PUBLISHED_WAVELENGTHS_NM)
    visible = pair_nm < _RED_EDGE_NM
    first, second = visible.astype(float) if visible.any() else extinction(pair_nm)
    angle_deg = math.degrees(math.atan2(second, first))
    return angle_deg if abs(_determinant(angle_deg)) >= _MIN_DETERMINANT else blind_angle_deg(())


def haemoglobin(absorbance: Floats, angle_deg: float) -> Floats:
    """H in `absorbance` (..., band) = H (cos angle, sin angle) + shading (1, 1)."""
    separated: Floats = (absorbance[..., 0] - absorbance[..., 1]) / _determinant(angle_deg)
    return separated


def shading(absorbance: Floats, angle_deg: float) -> Floats:
    """The shading in `absorbance` (..., band) = H (cos angle, sin angle) + shading (1, 1)."""
    blood = haemoglobin(absorbance, angle_deg) * math.cos(math.radians(angle_deg))
    separated: Floats = absorbance[..., 0] - blood
    return separated


def leaks(blood: Floats, shade: Floats) -> Floats:
    """Two regression slopes of haemoglobin on shading, which leaks into it under coloured light.

    The first is regularised, so it removes only shading that is larger than a pulse. The second is
    not. It also reduces sensor noise, but may cancel a clean pulse if the angle is wrong.
    """
    return divide(np.mean(blood * shade), np.mean(shade**2) + np.array([TYPICAL_PULSE_SD**2, 0]))


def analyse(block: Block, options: TwoBandOptions) -> Evidence:
    """Count beats in the haemoglobin signal. Of the two `leaks`, the better quality is kept."""
    clip = block.clip
    lit = (clip.values > 0).all(axis=(0, 2))
    if not lit.any():
        raise NotApplicableError("needs levels above zero, and these traces reach zero or below")
    absorbance = np.log(clip.values[0, lit] / clip.values[:, lit])
    area = clip.geometry[lit, GEOMETRY.index("area")]
    shares = area / area.sum()
    angle_deg = options.angle_for(clip.wavelengths_nm)

    def count(blood: Floats) -> Evidence:
        """Average the haemoglobin signals (time, region), and count their beats."""
        if not options.balance:
            return count_beats(block, blood @ shares, options)
        # Balancing needs units of absorption, so the gain that the angle gives is undone.
        difference = blood * abs(_determinant(angle_deg))
        balanced = Balanced.of(block, difference, clip.seen[:, lit], options)
        return count_beats(block, balanced.mean(), options)

    blood, shade = haemoglobin(absorbance, angle_deg), shading(absorbance, angle_deg)
    if not options.tinted_light:
        return count(blood)
    in_band = Whitening(clip.fs_hz, block.band, options.tilt).apply
    face = without_jumps(np.column_stack([blood @ shares, shade @ shares]))
    found = [count(blood - leak * shade) for leak in leaks(*in_band(face).T)]
    return max(found, key=lambda evidence: evidence.per_window["quality"].mean())


METHOD = Method(
    name="two-band",
    version=2,
    summary="Haemoglobin separated from shading with two infrared bands",
    citation="Mitsuhashi et al., 2018",
    analyse=analyse,
    options=TwoBandOptions(),
    published=PUBLISHED,
    published_options=TwoBandOptions(balance=False, ridge=False, tinted_light=False),
    regions="forehead",
    published_regions="rectangle",
    accepts=frozenset({"two-band"}),
)
