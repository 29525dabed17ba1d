"""The YAML that names the files of an ensemble."""

from collections.abc import Sequence
from datetime import datetime
from itertools import count, islice
from typing import Any

from pydantic import Field

from toyvar.core.fields import Fields, Space, stack
from toyvar.core.options import Options
from toyvar.core.section import Section
from toyvar.core.state_files import StateSeries
from toyvar.covariance.perturbations import Perturbations


class Template(Options):
    """`members from template`, without the template itself."""

    pattern: str = Field(min_length=1)
    nmembers: int = Field(le=100_000)
    start: int = Field(1, ge=0)
    except_: tuple[int, ...] = ()
    zero_padding: int = Field(0, ge=0, le=20)

    def check(self) -> None:
        _check_count(self, "nmembers", self.nmembers)

    def expand(self, template: Any) -> list[Any]:
        numbers = (number for number in count(self.start) if number not in self.except_)
        labels = [str(number).zfill(self.zero_padding) for number in islice(numbers, self.nmembers)]
        members = [_substitute(template, self.pattern, label) for label in labels]
        if members[0] == members[1]:
            raise self.error("pattern", f'"{self.pattern}" is nowhere in the template.')
        return members


def _substitute(value: Any, pattern: str, label: str) -> Any:
    if isinstance(value, Section):
        value = value.copy()
        value.update({key: _substitute(item, pattern, label) for key, item in value.items()})
    if isinstance(value, list):
        return [_substitute(item, pattern, label) for item in value]
    return value.replace(pattern, label) if isinstance(value, str) else value


def _check_count(options: Options, key: str, members: int) -> None:
    if members < 2:
        raise options.error(key, f"an ensemble needs at least 2 members, not {members}.")


class Members(Options):
    members: tuple[StateSeries, ...]

    @classmethod
    def translate(cls, section: Section) -> None:
        spelled = section.get("members from template")
        if spelled is not None:
            if not isinstance(spelled, Section) or "template" not in spelled:
                raise section.error("members from template", 'the key "template" is missing.')
            spelled = spelled.copy()
            template = spelled.pop("template")
            section.rename("members from template", "members")
            section["members"] = Template.model_validate(spelled).expand(template)

    def check(self) -> None:
        _check_count(self, "members", len(self.members))

    def read(self, space: Space, times: Sequence[datetime]) -> Perturbations:
        series = []
        for member in self.members:
            wanted = times or [member.states[0].date]
            states = member.read(space.geometry, wanted, "members must be valid when B is")
            with member.blame():
                series.append([_centred(state, space) for state in states])
        return Perturbations([stack(states) for states in zip(*series, strict=True)])


def _centred(state: Fields, space: Space) -> Fields:
    centred = space.geometry.staggering(state.space).centre(state)
    return centred.to(centred.space.select(space.names))
