"""HDIAG for groups: the variables of a group are pooled, and get the same radii."""

from collections.abc import Iterator, Mapping

import numpy as np

from toyvar.core.arrays import Array
from toyvar.covariance.anisotropy import Anisotropy
from toyvar.covariance.calibration.hdiag import Diagnosis, Hdiag, History
from toyvar.covariance.calibration.options import HdiagOptions
from toyvar.covariance.calibration.stretch import diagnose_stretch
from toyvar.covariance.context import Context
from toyvar.covariance.groups import Group, Grouping
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.vertical import VerticalAxis


class GroupedHdiag:
    def __init__(
        self, options: HdiagOptions, grouping: Grouping, axes: Mapping[str, VerticalAxis]
    ) -> None:
        self.options, self.grouping, self.axes = options, grouping, axes
        self._made: dict[tuple[str, bool], Hdiag] = {}

    def anisotropy(self, context: Context) -> Anisotropy:
        """That of the correlation, also where it is to shape a localization."""
        stretch: dict[str, Array] = {}
        for group, samples, _ in self._samples(context):
            found = diagnose_stretch(samples, self.options)
            if group and group.sharing and not group.joined:
                shared = found[group.sharing.name]
                found = {name: shared[levels] for name, levels in group.sharing.levels.items()}
            stretch |= found
        self._made.clear()  # their pairs lie on the old ellipses
        return Anisotropy.of(self.grouping.inner, stretch)

    def diagnose(
        self, context: Context, localization: bool, history: History, shape: Anisotropy | None
    ) -> Diagnosis:
        inner = self.grouping.inner
        result = Diagnosis(inner.zeros(), inner.zeros(), inner.zeros(), inner.zeros(), {})
        size = context.localizing or context.samples_on(self.grouping.space).freedom + 1
        for group, samples, static in self._samples(context):
            sharing = group and group.sharing
            key = f"{sharing.name} " if sharing else ""
            if (key, localization) not in self._made:
                axes = dict(self.axes)
                stretch = {name: shape.stretch(name) for name in inner.names} if shape else None
                if sharing and group and not group.joined:
                    axes.setdefault(sharing.name, axes[sharing.deep[0]])
                    if stretch:
                        stretch[sharing.name] = np.mean([stretch[n] for n in sharing.deep], axis=0)
                profiles = {name: axis.profile for name, axis in axes.items()}
                self._made[key, localization] = Hdiag(
                    self.options, samples, size if localization else None, profiles, key, stretch
                )
            found = self._made[key, localization].diagnose(samples, static, history, context)
            apart = sharing if group and not group.joined else None
            for ours, theirs in zip(result.fields(), found.fields(), strict=True):
                part = apart.copied(theirs) if apart else theirs
                for name in part.space.names:
                    ours[name] = part[name]
            if apart:
                result.curves |= dict.fromkeys(apart.space.names, found.curves[apart.name])
            else:
                result.curves |= found.curves
        return result

    def _samples(
        self, context: Context
    ) -> Iterator[tuple[Group | None, Perturbations, Perturbations | None]]:
        """First those of all variables that stand alone, and then those of each group."""
        space, groups, static = self.grouping.space, self.grouping.groups, context.static
        pooled = {name for group in groups if group.sharing for name in group.space.names}
        if alone := [name for name in space.names if name not in pooled]:
            part = space.select(alone) if pooled else space
            yield None, context.samples_on(part), static and static.on(part)
        for group in groups:
            if sharing := group.sharing:
                samples = context.samples_on(group.space)
                pooled_static = static and sharing.pooled(static, samples)
                yield group, sharing.pooled(samples, samples), pooled_static
