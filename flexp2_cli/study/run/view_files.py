"""Write the views of a study's intervals in the workers, while the next are made."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.stored.hdf5 import stored_key, write_model
from flexp2_cli.records.model import Model
from flexp2_cli.study.shared.folder import model_path
from flexp2_cli.study.shared.workers import Failure, LocalWorkers


@dataclass
class ViewFiles:
    folder: Path
    workers: LocalWorkers
    written: set[str] = field(default_factory=set)  # ids of the intervals whose file was not up to date

    def write(self, views: Iterable[tuple[str, Model]]) -> None:
        """Each comes with the id of its interval."""
        outcomes = self.workers.map(_write, self._outdated(views))
        if failures := [outcome for _, outcome in outcomes if isinstance(outcome, Failure)]:
            raise Flexp2Error(failures[0].message)

    def _outdated(self, views: Iterable[tuple[str, Model]]) -> Iterator[tuple[Model, Path]]:
        for interval_id, view in views:
            if stored_key(path := model_path(self.folder, interval_id)) != view.settings["key"]:
                self.written.add(interval_id)
                yield view, path


def _write(task: tuple[Model, Path]) -> None:
    write_model(*task)
