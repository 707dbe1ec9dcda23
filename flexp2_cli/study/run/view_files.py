"""Write the views of a study's intervals in the workers, some at a time."""

from dataclasses import dataclass, field
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.stored.hdf5 import stored_key, write_model
from flexp2_cli.records.model import Model
from flexp2_cli.study.shared.folder import model_path
from flexp2_cli.study.shared.workers import Failure, LocalWorkers

_MOST_HELD = 20_000_000  # bytes of profiles


@dataclass
class ViewFiles:
    folder: Path
    workers: LocalWorkers
    written: set[str] = field(default_factory=set)  # ids of the intervals whose file was not up to date
    _held: list[tuple[Model, Path]] = field(default_factory=list)

    def add(self, interval_id: str, view: Model) -> None:
        if stored_key(path := model_path(self.folder, interval_id)) == view.settings["key"]:
            return
        self.written.add(interval_id)
        self._held.append((view, path))
        if sum(one.profiles.nbytes for one, _ in self._held) > _MOST_HELD:
            self.flush()

    def flush(self) -> None:
        held, self._held = self._held, []
        if failures := [outcome for _, outcome in self.workers.map(_write, held) if isinstance(outcome, Failure)]:
            raise Flexp2Error(failures[0].message)


def _write(task: tuple[Model, Path]) -> None:
    write_model(*task)
