from toyvar.config.section import Section
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import OuterBlock, outer_blocks
from toyvar.covariance.blocks.nicas import Nicas
from toyvar.covariance.bump.keys import bump_sections, drop
from toyvar.covariance.context import BuildContext, Samples
from toyvar.covariance.nicas.options import NicasOptions


class NicasFilterOptions(NicasOptions):
    """An average across points and levels, weighted by NICAS's correlation with given radii."""

    @classmethod
    def translate(cls, section: Section) -> None:
        """Take BUMP's keys for a filter as those for a correlation, which is never written."""
        for _, bump in bump_sections(section):
            if nicas := bump.editable("nicas"):
                nicas.pop("filter mode", None)
                if "filter resolution" in nicas:
                    nicas.pop("resolution", None)
                    nicas.rename("filter resolution", "resolution")
            if drivers := bump.editable("drivers"):
                drop(drivers, ("write local nicas", "write global nicas"), "a filter has no file")
        super().translate(section)


@outer_blocks.register("BUMP_NICASFilter")
class NicasFilter(OuterBlock, in_place=False):
    """The average G x = C (a ∘ x) / C a, weighted by NICAS's correlation C times the areas a."""

    Options = NicasFilterOptions

    def __init__(self, options: NicasFilterOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.needs_samples = False
        bump = options.read or options.calibration
        if bump and (left := set(space.names) - set(bump.covered(space.names))):
            raise bump.error(None, f"a filter acts on all variables, and this lacks {min(left)}.")
        plain = BuildContext(background=context.background, geometry_file=context.geometry_file)
        self.correlation = Nicas(options, space, plain)
        if self.correlation.needs_samples:
            raise options.error("calibration", "a filter's radii must be given.")
        if self.correlation.grouping.joins or self.correlation.grouping.couplings:
            raise options.error(None, 'a filter needs the "multivariate strategy" univariate.')
        self.correlation.calibrate_and_update(plain, Samples())
        self.areas = space.zeros()
        for name in space.names:
            self.areas[name] = space.geometry.areas
        self.areas.data[self.areas.data == 0] = 1.0  # on an islet
        self.scale = self.correlation.multiply(self.areas) ** -1

    def multiply(self, increment: Fields) -> Fields:
        return self.correlation.multiply(increment * self.areas) * self.scale

    def multiply_adjoint(self, increment: Fields) -> Fields:
        return self.correlation.multiply(increment * self.scale) * self.areas

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        raise InputError(f"{self.name} has no inverse, as it removes the shortest waves.")
