"""Scans of a machined part under an X-ray tube, and the measurements that an inspector would make.

The part is an aluminium cylinder with a bore that leaves a thin wall, with pores, and perhaps with
a plastic sleeve and screws. Lengths are in half widths of the detector, as in `solids`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

import abba
from simulations.solids import disc, picture, project, tube

# Mass attenuation in cm²/g, rounded from NIST's tables, and the densities in g/cm³.
_TABLE = (15, 20, 30, 40, 50, 60, 80, 100, 150, 200, 300)  # keV
_MATERIALS = {
    "aluminium": (2.7, (7.96, 3.44, 1.13, 0.569, 0.368, 0.278, 0.202, 0.17, 0.138, 0.122, 0.104)),
    "plastic": (1.19, (1.1, 0.571, 0.303, 0.235, 0.207, 0.192, 0.175, 0.164, 0.146, 0.133, 0.115)),
    "titanium": (4.5, (35.9, 15.9, 4.97, 2.21, 1.21, 0.766, 0.405, 0.272, 0.165, 0.131, 0.104)),
    "steel": (7.87, (57.1, 25.7, 8.18, 3.63, 1.96, 1.21, 0.595, 0.372, 0.196, 0.146, 0.11)),
    "copper": (8.96, (74.1, 33.8, 10.9, 4.86, 2.61, 1.59, 0.763, 0.458, 0.222, 0.156, 0.112)),
}
_HALF_WIDTH = 16.0  # mm
_RADIUS, _BORE, _WALL = 0.66, 0.2, 0.0625  # the wall is 1 mm thick


def per_mm(material, energies):
    density, table = _MATERIALS[material]
    return density / 10 * np.exp(np.interp(np.log(energies), np.log(_TABLE), np.log(table)))


@dataclass(frozen=True)
class Tube:
    """A tube's spectrum by Kramers's law, as a detector that sums the photons' energy sees it."""

    kilovolts: float = 160
    filter: tuple = ("aluminium", 1.0)  # and its thickness in mm
    is_one_energy: bool = False

    def transmission(self, millimetres):
        """The share of the signal that passes these lengths, which are given by the material."""
        energies = np.linspace(16, self.kilovolts, 24, endpoint=False)
        shares = (self.kilovolts - energies) * -np.expm1(-0.3 * per_mm("copper", energies))
        shares *= np.exp(-self.filter[1] * per_mm(self.filter[0], energies))
        if self.is_one_energy:
            energies, shares = [np.average(energies, weights=shares * energies)], np.ones(1)
        return sum(
            share * np.exp(-sum(per_mm(m, energy) * each for m, each in millimetres.items()))
            for energy, share in zip(energies, shares / shares.sum(), strict=True)
        )


@dataclass(frozen=True, eq=False)
class Part:
    seed: int = 0
    sleeve: bool = False
    screws: str | None = None  # their material
    screw_heights: tuple = (-0.2, 0.2)
    denser_rim: float = 0.0  # the share by which it truly is
    columns: int = 128
    rows: int = 64  # one row is a fan
    views: int = 200
    arc: float = 360.0

    @property
    def source(self):
        return 3.5 * self.columns

    @property
    def center(self):
        return self.columns / 2 + 0.8

    @property
    def degrees(self):
        return np.arange(self.views) * self.arc / self.views

    @cached_property
    def layout(self):
        """The body, the direction of its bore, the bore, the screws and the pores."""
        random = np.random.default_rng([self.seed, 36])
        body, turn = disc(*random.uniform(-0.06, 0.06, 2), _RADIUS, 1), random.uniform(0, 2 * np.pi)

        def hole(distance, angle, radius, **more):
            x, y = body.x + distance * np.cos(angle), body.y + distance * np.sin(angle)
            return replace(disc(x, y, radius, -1), **more)

        bore = hole(_RADIUS - _WALL - _BORE, turn, _BORE)
        screws = [hole(0.36, turn + a, 0.08, heights=self.screw_heights) for a in (2.2, 3.9)]
        pores, top = [], max(0.7 * self.rows / self.columns, 0.1)
        while len(pores) < (16 if self.rows > 1 else 8):
            radius, low = random.uniform(0.03, 0.055), random.uniform(-top, top - 0.1)
            heights = {"heights": (low, low + 0.1)} if self.rows > 1 else {}
            new = hole(0.54 * random.random() ** 0.5, random.uniform(0, 7), radius, **heights)
            others = [bore, *screws, *pores]
            if all(np.hypot(new.x - o.x, new.y - o.y) > radius + o.a + 0.04 for o in others):
                pores.append(new)
        return body, turn, bore, screws if self.screws else [], pores

    @cached_property
    def solids(self):
        """By their material."""
        body, _, bore, screws, pores = self.layout
        solids = {"aluminium": [body, bore, *screws, *pores]}
        if self.denser_rim:  # an added gradient, which the holes have too
            radii = np.sqrt(np.linspace(0.15, 0.9, 6)) * _RADIUS
            solids["aluminium"] += [disc(body.x, body.y, r, -self.denser_rim / 6) for r in radii]
        if self.sleeve:
            solids["plastic"] = tube(body.x, body.y, _RADIUS + 0.16, 0.16, 1)
        if screws:
            solids[self.screws] = [replace(screw, density=1) for screw in screws]
        return solids

    @cached_property
    def millimetres(self):
        shape = self.columns, self.center, self.source, self.rows, self.rows > 1
        return {
            material: _HALF_WIDTH * project(solids, self.degrees, *shape).astype("f4")
            for material, solids in self.solids.items()
        }

    def save(self, path, source, scatter=0.0, photons=4e4):
        """Write its scan. `scatter` is the share of the absorbed signal that is seen again."""
        seen = source.transmission(self.millimetres)
        width = self.columns / 3
        seen = seen + scatter * ndimage.gaussian_filter(1 - seen, (0, width, width), mode="nearest")
        counts = np.random.default_rng(self.seed).poisson(photons * seen).astype("f4")
        flats = np.full_like(counts[:1], photons)
        np.savez(path, projections=counts, flats=flats, angles=self.degrees)
        return path

    @property
    def options(self):
        voxel = 2 * _HALF_WIDTH / self.columns
        distance = self.source * voxel
        return {"source_origin": distance, "origin_detector": distance, "pixel_size": 2 * voxel}

    def load(self, path, **options):
        return abba.load_scan(path, **self.options | {"axes": "arc"} | options)

    def _mask(self, solids, margin):
        """The voxels within these solids, once those have grown by so many voxels."""
        grown = margin * 2 / self.columns
        solids = [
            replace(s, a=s.a + grown, b=s.b + grown, density=1, heights=s.heights + ends)
            for s in solids
            for ends in [np.array([-grown, grown])]
        ]
        solids = [replace(s, heights=tuple(s.heights)) for s in solids]
        return picture(solids, self.columns, self.columns, self.rows)[:, ::-1] > 1 / self.columns

    def measure(self, image):
        """The `Measures` of its image. Surfaces lie halfway between the levels on their sides."""
        volume = image if self.rows > 1 else image[None, ::-1]
        body, turn, bore, screws, pores = self.layout
        inner = np.s_[self.rows // 8 : self.rows - self.rows // 8]
        within = (self._mask([body], -2) & ~self._mask([bore, *screws], 2))[inner]
        solid, values = within & ~self._mask(pores, 2)[inner], volume[inner]
        level = np.median(values[solid])

        # Across the thin wall, from the bore's middle outwards.
        steps = np.arange(0, 0.5 * self.columns * (_BORE + _WALL + 0.1), 0.02)
        x, y = ((at + 1) * self.columns / 2 - 0.5 for at in (bore.x, bore.y))
        line = y + steps * np.sin(turn), x + steps * np.cos(turn)
        profile = ndimage.map_coordinates(values.mean(axis=0), line)
        outside = profile[-50:].mean() if self.sleeve else 0.0
        peak = profile.argmax()
        wall = np.sum(profile[:peak] > level / 2) + np.sum(profile[peak:] > (level + outside) / 2)
        return Measures(
            float(values[solid].std() / level),
            float(0.02 * wall - _WALL * self.columns / 2),
            int(np.sum(values[within & ~solid] < level / 2)),
            int(np.sum(values[solid] < level / 2)),
        )


@dataclass(frozen=True)
class Measures:
    spread: float  # of the aluminium's values, over their median
    wall: float  # the voxels by which it comes out too thick
    pores: int  # their volume in voxels
    voids: int  # the voxels that seem to be pores where there are none
