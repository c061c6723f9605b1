"""The result of a cohort run. It is read from the run's folder, so it takes little memory."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from infantbrain.errors import InputError
from infantbrain.io.results.record import RECORD_NAME, check_not_anothers, read_record
from infantbrain.parameters import Parameters
from infantbrain.runner.ledger import LEDGER_NAME, opened, writing
from infantbrain.runner.record import Folder


class TemporaryFolder:
    """Removed once nothing refers to it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="infantbrain-")).absolute()
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class FolderResult:
    """The files of one scan, one child or one atlas within a cohort's result.

    Attributes
    ----------
    folder : pathlib.Path
        Where the files are.
    outputs : dict of pathlib.Path
        The path of each output, by its name in result.json.
    measures : dict
        The figures of result.json.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    """

    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        record = read_record(folder)
        self.folder, self._temporary = folder, temporary
        self.measures: dict[str, Any] = record.measures
        self.warnings: list[str] = record.warnings
        self.outputs = {role: folder / path for role, path in record.outputs.items()}


class CohortResult(FolderResult):
    """What a function found for a cohort. The results are files, so they take little memory.

    Attributes
    ----------
    folder : pathlib.Path
        Where the files are.
    outputs : dict of pathlib.Path
        The path of each output, by its name in result.json.
    measures : dict
        The figures of result.json.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    failed : dict of str
        Each subject that was left out, with the cause.
    parameters : dataclass
        The parameters that were used.
    """

    def __init__(
        self,
        folder: Path,
        parameters: Parameters,
        scans: Mapping[str, Mapping[str, Path]],
        inputs: Iterable[Path],
        temporary: TemporaryFolder | None = None,
    ) -> None:
        super().__init__(folder, temporary)
        self.parameters, self._scans, self._inputs = parameters, scans, list(inputs)
        self.failed: dict[str, str] = self.measures["failed"]

    def scan(self, subject: str, session: str) -> FolderResult:
        """Open the results of one scan.

        Parameters
        ----------
        subject : str
            The name of the child.
        session : str
            The name of the visit. Where the cohort has none, it is the age, such as ``"12mo"``.

        Returns
        -------
        FolderResult
            That scan's files and measures.

        Raises
        ------
        InputError
            If there is no such scan, or its subject failed.
        """
        folders = self._folders(subject)
        if session not in folders:
            raise InputError(f"{subject} has no session {session!r}: choose from {', '.join(folders)}.")
        return FolderResult(self.folder / folders[session], self._temporary)

    def subject(self, subject: str) -> FolderResult:
        """Open the results that belong to one child as a whole, such as the maps of `ssr`.

        Parameters
        ----------
        subject : str
            The name of the child.

        Returns
        -------
        FolderResult
            That child's files and measures.

        Raises
        ------
        InputError
            If there is no such subject, or it failed.
        """
        return FolderResult(self.folder / next(iter(self._folders(subject).values())).parent, self._temporary)

    def save(self, folder: Folder) -> Path:
        """Copy the results into a folder, unless they are there already.

        Parameters
        ----------
        folder : path
            It is made if need be.

        Returns
        -------
        pathlib.Path
            The path of result.json.

        Raises
        ------
        InputError
            If the folder cannot be written, or holds another kind of result.
        """
        target = Path(folder)
        if target.exists() and self.folder.exists() and target.samefile(self.folder):
            return target / RECORD_NAME
        check_not_anothers(target, read_record(self.folder).command)
        with opened(target.absolute(), self._inputs) as ledger, writing(target):
            paths = self._files(leave=target)
            ledger.check(paths)
            self._copy(paths, ledger.scratch)
            ledger.move_in(ledger.scratch, paths)
        return target / RECORD_NAME

    def _files(self, *, leave: Path) -> list[str]:
        """All but the ledger, the run's inputs and, if it lies in here, the folder `leave`."""
        read_record(self.folder)  # it is gone if a later run is changing the folder
        skipped = {path.resolve() for path in (self.folder / LEDGER_NAME, *self._inputs, leave)}
        found = []
        for parent, folders, files in os.walk(self.folder):
            folders[:] = [name for name in folders if Path(parent, name).resolve() not in skipped]
            found += [path for name in files if (path := Path(parent, name)).resolve() not in skipped]
        return [path.relative_to(self.folder).as_posix() for path in found]

    def _copy(self, paths: list[str], folder: Path) -> None:
        for path in paths:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.folder / path, folder / path)

    def _folders(self, subject: str) -> Mapping[str, Path]:
        if subject in self.failed:
            raise InputError(f"{subject} has no results: {self.failed[subject]}")
        if subject not in self._scans:
            raise InputError(f"There is no subject {subject!r}: choose from {', '.join(self._scans)}.")
        return self._scans[subject]


def copy_result(result: CohortResult, folder: Path) -> None:
    """Copy a result that is part of another into a new folder."""
    result._copy(result._files(leave=folder), folder)


class StoredResult(CohortResult):
    """A library or a model. It stands for its folder wherever a path is wanted."""

    def __fspath__(self) -> str:
        return os.fspath(self.folder)
