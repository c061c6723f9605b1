"""A tiny cohort method: each scan is a text file holding a number, and the atlas is their sum."""

import json
import os
import signal
import time
from pathlib import Path

from infantbrain.errors import InputError
from infantbrain.io.cohorts.reading import read_cohort
from infantbrain.parameters import RegistrationParameters
from infantbrain.runner import CohortResult, Runner, Task, write_record
from infantbrain.runner.record import Run


class ToyResult(CohortResult):
    pass


def make_cohort(folder, **numbers):
    folder.mkdir(exist_ok=True)
    for subject, number in numbers.items():
        (folder / f"{subject}.txt").write_text(str(number))
    (folder / "cohort.csv").write_text(
        "subject,age_months,t1w\n" + "".join(f"{s},6,{s}.txt\n" for s in numbers)
    )
    return folder / "cohort.csv"


def calls(table):
    """The tasks that have run since it was last asked."""
    log = table.with_name("calls")
    names = sorted(log.read_text().split()) if log.exists() else []
    log.unlink(missing_ok=True)
    return names


def _note(log, name):
    with Path(log).open("a") as file:
        file.write(f"{name}\n")


def scan_task(stage, *, progress, session, parameters, log):
    _note(log, session.subject)
    print("Chatter on standard output must do no harm.")
    if (fuse := Path(log).with_name(f"kill-{session.subject}")).exists():
        fuse.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    progress.report(0.5, "Reading")
    text = session.images["t1w"].read_text()
    if text == "bad":
        raise InputError("The scan is bad. Replace it.")
    number = int(text)
    write_record(
        stage / session.folder,
        command="toy",
        parameters=parameters,
        inputs=session.sources,
        measures={"number": number},
        warnings=["It is zero."] * (number == 0),
        seconds=0,
        outputs={"number": [{"number": number}], **({"odd": [{"odd": 1}]} if number % 2 else {})},
    )
    write_record(
        stage / session.folder.parent,
        command="toy",
        parameters={},
        inputs={},
        measures={"scans": 1},
        warnings=[],
        seconds=0,
        outputs={},
        files={"first": f"{session.folder.name}/number.tsv"},
    )
    return session.folder.joinpath("number.tsv").as_posix()


def sum_task(stage, *, progress, tables, log):
    _note(log, "sum")
    total = sum(int(table.read_text().split()[1]) for table in tables)
    (stage / "atlas").mkdir()
    (stage / "atlas/sum.txt").write_text(str(total))
    return total


def call(stage, *, progress, function, arguments=()):
    return function(*arguments)


def write_task(stage, *, progress, path, text="made"):
    (stage / path).parent.mkdir(parents=True, exist_ok=True)
    (stage / path).write_text(text)


def threads_and_process():
    return int(os.environ["INFANTBRAIN_THREADS"]), os.getpid()


def endless_task(stage, *, progress, started):
    """Holds a lock on `started` for as long as it runs."""
    import fcntl

    with Path(started).open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.write("running")
        file.flush()
        while True:
            progress.report(0.5, "Working")
            (stage / "half").parent.mkdir(parents=True, exist_ok=True)
            time.sleep(0.02)


def is_running(started):
    import fcntl

    if not started.exists() or not started.read_text():
        return False
    with started.open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def toy(table, out=None, *, iterations=60, progress=None, **where):
    run, cohort = Run(cohort=table), read_cohort(table)
    parameters, log = RegistrationParameters(iterations=iterations), str(Path(table).with_name("calls"))
    with Runner(out, "toy", inputs=cohort.files, **where) as runner:
        shared = {"parameters": parameters, "log": log}
        tasks = [Task(s.name, scan_task, {"session": s, **shared}, s.subject) for s in cohort.sessions]
        tables = [runner.folder / path for path in runner.run(tasks, progress).values()]
        runner.require_survivors(cohort.sessions)
        total = runner.run([Task("sum", sum_task, {"tables": tables, "log": log})])["sum"]
        return runner.finish(
            ToyResult,
            run,
            parameters,
            measures={"sum": total},
            warnings=[],
            outputs={"tables/sum": [{"sum": total}]},
            files={"atlas": "atlas/sum.txt"},
            title="Toy",
            sections=[],
            sessions=cohort.sessions,
        )


def contents(folder):
    """Every file and folder, without the clock's readings."""

    def read(path):
        if path.is_dir() or (path.parent.name == ".tasks" and path.suffix == ".json"):
            return None
        return (
            json.loads(path.read_text()) | {"seconds": 0} if path.name == "result.json" else path.read_text()
        )

    return {path.relative_to(folder).as_posix(): read(path) for path in folder.rglob("*")}


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
