"""Everything that a worker needs to know to run the user's model."""

from dataclasses import dataclass, field
from pathlib import Path

from hpcdfo.simulator.function import Function
from hpcdfo.simulator.outputs import Output
from hpcdfo.simulator.readers import SuccessTest
from hpcdfo.simulator.templates import Template, TemplateFile


@dataclass(frozen=True)
class Placement:
    """A file or folder of the user's, and its place in a run's folder."""

    source: Path
    target: str


@dataclass(frozen=True)
class Model:
    deck_dir: Path
    command: tuple[Template, ...] = ()  # its arguments; a string in the deck has become sh -c STRING
    function: Function | None = None
    files: tuple[Placement, ...] = ()
    links: tuple[Placement, ...] = ()
    staged: tuple[Placement, ...] = ()
    templates: tuple[TemplateFile, ...] = ()
    readers: dict[str, Output] = field(default_factory=dict)
    success: SuccessTest | None = None
    timeout: float | None = None
    retries: int = 0
    cores: int | None = None
    environment: dict[str, Template] = field(default_factory=dict)

    @property
    def result_files(self) -> set[str]:
        """The files that each run must write anew."""
        files = {file for output in self.readers.values() for file in output.files}
        return files | {self.success.file} if self.success else files

    @property
    def all_templates(self) -> list[Template]:
        return [*self.command, *self.environment.values(), *(file.template for file in self.templates)]

    def uses(self, name: str) -> bool:
        return any(p.name == name for template in self.all_templates for p in template.placeholders)
