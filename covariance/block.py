"""The two kinds of block, and their registries."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator

from toyvar.config.options import Names, Options
from toyvar.config.registry import Class, Product, Registry
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import LinearOperator
from toyvar.covariance import trained
from toyvar.covariance.base import Covariance
from toyvar.covariance.bump.files import translate_io
from toyvar.covariance.bump.keys import no_effect
from toyvar.covariance.calibration.options import CalibrationOptions
from toyvar.covariance.context import BuildContext, Context, Samples
from toyvar.covariance.operator_file import ReadOptions
from toyvar.covariance.parameters import Parameter

MULTISCALE = "Multiscale Ensemble"  # an Ensemble block with `scales`


class BlockOptions(Options):
    """Every block, central or outer, has these keys."""

    accepted: ClassVar[tuple[str, ...]] = (
        "adjoint tolerance",
        "square-root tolerance",
        "inner inverse tolerance",
        "outer inverse tolerance",
        "inner variables to compare",
        "outer variables to compare",
        "fields metadata",
    )
    refused: ClassVar = {"filter mode": "an outer block's adjoint is always its true adjoint"}
    file_suffix: ClassVar = ""  # what BUMP adds to `files prefix`

    saber_block_name: str  # which block
    # The variables that it acts on. The others pass an outer block unchanged, and get the identity
    # in a central one; by default all.
    active_variables: Names | None = None
    # Takes its parameters from a file, if it is a block that can be calibrated.
    read: ReadOptions | None = None
    # Estimates its parameters from samples, in place of `read`. `{}` chooses its settings from the
    # data.
    calibration: CalibrationOptions | None = None
    # Members and samples pass it unchanged, and its inverse is not tested.
    skip_inverse: bool = False
    skip_inverse_test: bool | None = None  # its inverse is not tested
    # The background's variables that `interpolation` hands inward.
    state_variables_to_inverse: tuple[str, ...] = ()

    @classmethod
    def translate(cls, section: Section) -> None:
        if "calibration" in section and "read" in section:
            raise section.error("calibration", '"read" is also given. Keep one of them.')
        for mode in [mode for mode in ("read", "calibration") if mode in section]:
            name = str(section.get("saber block name"))
            named = (registry.named(name) for registry in (central_blocks, outer_blocks))
            if not (cls.file_suffix or any(c and c.Options is cls and c.trains() for c in named)):
                message = "this block has nothing to read or calibrate."
                raise section.error(mode, message)
            if isinstance(section[mode], Section | None):
                section.put(mode, (section[mode] or Section(section.place(mode))).copy())
                translate_io(section, mode, cls.file_suffix or name)
        metadata = section.get("fields metadata")
        for entry in metadata.values() if isinstance(metadata, Section) else ():
            if isinstance(entry, Section) and entry.get("gmask"):
                no_effect(entry.place("gmask"), 'name the "mask" in the geometry')


class Block:
    """One factor of B, which acts on one increment or on a batch.

    Its constructor checks its input. `update` comes before its first use, and in each cycle.
    A block that has a `calibration` gets `calibrate` before the first `update`. The attributes
    which that sets go into checkpoints and into the block's file, unless it has its own `save`.

    A class statement may allow the chain two shortcuts. Neither is inherited, since a subclass
    may override anything:

        static=True     no new background or ensemble changes it, so `update` may be skipped
        in_place=False  it never changes its argument, which then needs no copy
    """

    Options: ClassVar[type[BlockOptions]] = BlockOptions
    _is_static: ClassVar[bool]
    _works_in_place: ClassVar[bool]
    band = 0  # in a scale-dependent localization, the number of its scale
    follows_ensemble = False  # whether a cycled run repeats its calibration with later members
    matrix_key: object = None  # is replaced whenever a static block changes, or None if unknown
    tunable: ClassVar[tuple[str, ...]] = ()  # the positive options that self-tuning may change
    # A class with its own `update` is taken to read the background, unless it sets this to False.
    _reads_background: ClassVar = False
    _trained: Sequence[str] = ()  # the attributes that `calibrate` has set

    def __init_subclass__(cls, static: bool = False, in_place: bool = True, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        cls._is_static, cls._works_in_place = static, in_place

    def __init__(self, options: BlockOptions, space: Space, context: BuildContext) -> None:
        self.options: Any = options
        self.name = options.saber_block_name
        self.space = space
        self.needs_samples = bool(options.calibration)

    @classmethod
    def trains(cls) -> bool:
        """Tell whether the class has a `calibrate`, and leaves the file of its results to us."""
        return cls.calibrate is not Block.calibrate and cls.save is Block.save

    def follows_background(self) -> bool:
        """Tell whether another background may make it another operator."""
        owner = next(cls for cls in type(self).__mro__ if "update" in vars(cls))
        return not self._is_static and vars(owner).get("_reads_background", True)

    def update(self, context: Context) -> None:
        """Take the background and the ensemble of a new cycle."""

    def calibrate(self, samples: Samples) -> None:
        """Estimate the block's statistics from samples of the error."""

    def calibrate_and_update(self, context: Context, samples: Samples) -> None:
        """Take this block's turn in `Chain.calibrate`. One that holds chains passes both on."""
        if self.options.calibration and (self.follows_ensemble or not samples.repeated):
            with self.options.blame("calibration"):
                self._calibrate(replace(samples, space=self.space))
        elif self.trains() and not (self.options.calibration or self.options.read):
            self._try_untrained(context)
        self.update(context)

    def _calibrate(self, samples: Samples) -> None:
        if type(self).state is Block.state:
            found = trained.changed_by(lambda: self.calibrate(samples), self)
            self._trained = list(dict.fromkeys([*self._trained, *found]))
        else:
            self.calibrate(samples)

    def _try_untrained(self, context: Context) -> None:
        """Refuse a block that was given no calibration, and does not work without one."""
        try:
            self.update(context)
            self.multiply(getattr(self, "inner", self.space).zeros())  # type: ignore[attr-defined]
        except AttributeError as error:
            message = f'is not trained ({error}). Give it "calibration: {{}}" or "read".'
            raise self.options.error(None, message) from None

    def tunable_parameters(self) -> dict[str, Parameter]:
        """Return the parameters that self-tuning may change, by name."""
        return {}

    def save(self, path: Path) -> None:
        """Write the operator's file, which the key `read` can load."""
        if self.trains():
            trained.write_trained(path, self.name, self.space, self.packed())

    def state(self) -> dict[str, Any]:
        """Return all that calibration set, by name."""
        return {name: getattr(self, name) for name in self._trained}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back what `state` gave, in place of a calibration."""
        self._trained = list(state)
        for name, value in state.items():
            setattr(self, name, value)

    def packed(self) -> dict[str, Any]:
        """Return the state as arrays, for a checkpoint."""
        with self.options.blame("calibration"):
            return trained.pack(self.state(), self.space) if self._packs() else self.state()

    def restore_packed(self, saved: Mapping[str, Any]) -> None:
        if self._packs():
            saved = trained.unpack(saved[trained.LAYOUT], saved.__getitem__, self.space)
        self.restore(saved)

    def _packs(self) -> bool:
        """Tell whether the state may hold more than arrays. A block with its own files has not."""
        own = type(self)
        return self.trains() or (own.state is Block.state and own.calibrate is not Block.calibrate)

    def summary(self) -> dict[str, Any]:
        """Return what calibration estimated, for the run's summary."""
        return {}

    def inner_chains(self) -> Sequence[tuple[str, Any]]:
        """Return the chains inside this block, each with a label for its role."""
        return ()

    def unused_chains(self) -> Sequence[Any]:
        """Return the inner chains that have no part in B, as their weight is given as zero."""
        return ()

    def parts(self) -> Sequence["Block"]:
        """Return the blocks directly inside this one."""
        return [block for _, chain in self.inner_chains() for block in chain.blocks()]


class CentralBlock(Block, Covariance):
    """The symmetric, positive semi-definite middle of a chain.

    `multiply` takes and gives `Fields`, which may have a last axis of members, and should not
    change its argument. Only draws from B need a square root: `root_size`, `root` and
    `root_adjoint`. `self.space` has `geometry`, `names`, `size` and `zeros()`.

    `update(context)` gets `context.times`, `context.background` and `context.ensemble`. The last is
    None with no members, and `context.ensemble.whole(0)` gives their perturbations at the first
    time. The constructor's context is alike, but its members may have no values yet. `update` is
    also called at each sample's background, so it should not depend on earlier calls.

    `calibrate(samples)` gets `samples.errors`, with a member for each sample, on every rank. They
    have passed through the outer blocks' left inverses, and are centred and scaled so that `np.cov`
    is unbiased. `samples.backgrounds` and `samples.times` are None if they are not known.

    The attributes that `calibrate` sets are saved. They may be arrays, numbers, strings, the
    block's own fields, and lists, tuples and dicts of those. For anything else, write `state()`,
    which returns a dict of such values, and `restore(state)`.

    `tunable` lists the options, each a float above 0, that a cycled run may tune. It changes
    `self.options` and calls `update` again. The tuned values are in the summary, not the file.
    """

    normalized = False  # whether its diagonal is 1
    normalization_tolerance: float | None = None  # if that is only nearly so

    def support_radius(self) -> float | None:
        """Return a typical support radius, or None if this is no correlation that dies out."""
        return None

    def share_control(self, blocks: Sequence[Any]) -> None:
        """Give the square root the same control vector as these blocks of the same kind.

        Uᵢ Uⱼᵀ is then the convolution of their kernels. A root that takes noise at every point has
        that already.
        """


class OuterBlock(Block, LinearOperator):
    """The K in K C Kᵀ, which maps increments in the `inner` space to increments in `space`.

    A block that changes the variables sets `self.inner`. It is updated, calibrated, saved and tuned
    as a `CentralBlock` is.
    """

    def __init__(self, options: BlockOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.inner = space

    @abstractmethod
    def multiply(self, increment: Fields) -> Fields: ...

    @abstractmethod
    def multiply_adjoint(self, increment: Fields) -> Fields: ...

    @abstractmethod
    def left_inverse_multiply(self, increment: Fields) -> Fields: ...

    def invert_samples(self, samples: Fields) -> Fields:
        """Return the left inverse of calibration samples, which need not lie in K's range."""
        return self.left_inverse_multiply(samples)

    def inner_state(self, state: Fields) -> Fields:
        """Return the background as the blocks inside this one get it."""
        return state

    takes_columns = True

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.space.size, self.inner.size

    def spaces(self) -> tuple[Space, Space]:
        return self.space, self.inner

    def forward(self, x: Array) -> Array:
        return self.multiply(Fields(self.inner, x)).data

    def adjoint(self, y: Array) -> Array:
        return self.multiply_adjoint(Fields(self.space, y)).data


class BlockRegistry(Registry[Product]):
    """A registry in which a user's block may take a SABER name that toyvar otherwise refuses."""

    def register(self, *names: str) -> Callable[[Class], Class]:
        for name in names:
            self.refused.pop(name, None)
        return super().register(*names)


central_blocks: Registry[CentralBlock] = BlockRegistry("central block", "saber block name")
central_blocks.find_in(
    "toyvar.covariance.blocks",
    {
        "climatological": ["climatological", "Climatological", "climatological covariance"],
        "diffusion": ["diffusion"],
        "ensemble": ["Ensemble"],
        "hybrid": ["Hybrid"],
        "identity": ["ID"],
        "matrix": ["matrix"],
        "multiscale": ["Multiscale Ensemble"],
        "nicas": ["BUMP_NICAS"],
        "qg_error": ["QgError", "QG"],
        "spectral": ["spectral covariance", "spectral correlation"],
    },
)
outer_blocks: Registry[OuterBlock] = BlockRegistry("outer block", "saber block name")
outer_blocks.find_in(
    "toyvar.covariance.blocks",
    {
        "psichi": ["BUMP_PsiChiToUV"],
        "control2analysis": ["Control2Analysis"],
        "geostrophic": ["GeostrophicBalance"],
        "interpolation": ["interpolation"],
        "nicas_filter": ["BUMP_NICASFilter"],
        "propagated": ["Propagated"],
        "smoothing": ["smoothing filter"],
        "stddev": ["StdDev", "BUMP_StdDev"],
        "vertical_balance": ["BUMP_VerticalBalance"],
    },
)

central_blocks.refused |= {"FastLAM": "use BUMP_NICAS or diffusion"}
outer_blocks.refused |= {"diffusion filter": 'use "smoothing filter" or BUMP_NICASFilter'}
outer_blocks.refused |= dict.fromkeys(
    (
        "spectral analytical filter",
        "spectral to gauss",
        "spectral to spectral",
        "square root of spectral correlation",
        "square root of spectral covariance",
    ),
    'a chain has no spectral space. Use the central block "spectral covariance" or "spectral '
    'correlation", with a "spectrum", a "length scale" or a "truncation"',
)


def _parse_central(raw: Any) -> BlockOptions:
    if isinstance(raw, list) and len(raw) != 1:
        raise ValueError(f"a chain has one central block, not {len(raw)}")
    block = raw[0] if isinstance(raw, list) else raw
    scaled = isinstance(block, Section) and block.get("scales") is not None
    if scaled and block.get("saber block name") == "Ensemble":
        block = block.copy()
        block["saber block name"] = MULTISCALE
    return central_blocks.parse(block)


AnyCentralBlock = Annotated[BlockOptions, PlainValidator(_parse_central)]
AnyOuterBlock = Annotated[BlockOptions, PlainValidator(outer_blocks.parse)]
