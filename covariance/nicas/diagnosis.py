"""HDIAG for groups: the variables of a group are pooled, and get the same radii."""

from collections.abc import Iterator, Mapping

import numpy as np

from toyvar.core.arrays import Array
from toyvar.covariance.anisotropy import Anisotropy
from toyvar.covariance.calibration.hdiag import Diagnosis, Hdiag, History
from toyvar.covariance.calibration.options import HdiagOptions
from toyvar.covariance.calibration.stretch import diagnose_stretch
from toyvar.covariance.context import Samples
from toyvar.covariance.groups import Group, Grouping
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.vertical import VerticalAxis


class GroupedHdiag:
    def __init__(
        self, options: HdiagOptions, grouping: Grouping, axes: Mapping[str, VerticalAxis]
    ) -> None:
        self.options, self.grouping, self.axes = options, grouping, axes
        self._hdiags: dict[tuple[str, bool], Hdiag] = {}

    def anisotropy(self, samples: Samples) -> Anisotropy:
        """Diagnose the anisotropy of the correlation, which also shapes a localization."""
        stretch: dict[str, Array] = {}
        for group, errors, _ in self._by_group(samples):
            found = diagnose_stretch(errors, self.options)
            if group and group.common and not group.joined:
                shared = found[group.common.name]
                found = {name: shared[levels] for name, levels in group.common.levels.items()}
            stretch |= found
        self._hdiags.clear()  # their pairs lie on the old ellipses
        return Anisotropy.of(self.grouping.inner, stretch)

    def diagnose(
        self, samples: Samples, localization: bool, history: History, shape: Anisotropy | None
    ) -> Diagnosis:
        inner = self.grouping.inner
        result = Diagnosis(inner.zeros(), inner.zeros(), inner.zeros(), inner.zeros(), {})
        size = samples.ensemble_size or samples.on(self.grouping.space).dof + 1
        for group, errors, static in self._by_group(samples):
            common = group and group.common
            key = f"{common.name} " if common else ""
            if (key, localization) not in self._hdiags:
                axes = dict(self.axes)
                stretch = {name: shape.stretch(name) for name in inner.names} if shape else None
                if common and group and not group.joined:
                    axes.setdefault(common.name, axes[common.deep[0]])
                    if stretch:
                        stretch[common.name] = np.mean([stretch[n] for n in common.deep], axis=0)
                profiles = {name: axis.profile for name, axis in axes.items()}
                self._hdiags[key, localization] = Hdiag(
                    self.options, errors, size if localization else None, profiles, key, stretch
                )
            found = self._hdiags[key, localization].diagnose(errors, static, history, samples)
            apart = common if group and not group.joined else None
            for ours, theirs in zip(result.fields(), found.fields(), strict=True):
                part = apart.copied(theirs) if apart else theirs
                for name in part.space.names:
                    ours[name] = part[name]
            if apart:
                result.curves |= dict.fromkeys(apart.space.names, found.curves[apart.name])
            else:
                result.curves |= found.curves
        return result

    def _by_group(
        self, samples: Samples
    ) -> Iterator[tuple[Group | None, Perturbations, Perturbations | None]]:
        """Yield the samples of all ungrouped variables, and then the pooled ones of each group."""
        space, groups, static = self.grouping.space, self.grouping.groups, samples.static
        pooled = {name for group in groups if group.common for name in group.space.names}
        if alone := [name for name in space.names if name not in pooled]:
            part = space.select(alone) if pooled else space
            yield None, samples.on(part), static and static.on(part)
        for group in groups:
            if common := group.common:
                errors = samples.on(group.space)
                yield group, common.pooled(errors, errors), static and common.pooled(static, errors)
