"""Check all that can be checked of a config without fitting, and list its work."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ssm_zoo._runtime.devices import Setting, computing
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.data.program_input import summarised
from ssm_zoo.experiments import figures, procedures, user_code
from ssm_zoo.experiments.building import at, built, check_names, method_options
from ssm_zoo.experiments.chunks import Chunk
from ssm_zoo.experiments.config import Config, DataSet, Figure, Method, Model
from ssm_zoo.experiments.grid import Cell, cells, described
from ssm_zoo.experiments.jobs import PREPARING, Job, seeds
from ssm_zoo.experiments.loading import ConfigError, unknown
from ssm_zoo.experiments.sources import Inputs, data_source, found_file
from ssm_zoo.inference.engines import ENGINES, choose, engine_options
from ssm_zoo.statespace.programs.binding import bind
from ssm_zoo.statespace.programs.program import Program

# What a run holds until it ends, in float64 values: for a chunk, with its outcome; for a replicate,
# its seeds; and for each figure of a replicate, its copies in the outcome and in the exports.
_PER_CHUNK, _PER_REPLICATE, _PER_FIGURE = 150, 60, 10
# A batch holds each series, its times, and a stack of them all.
_PER_BATCHED_VALUE = 3


@dataclass(frozen=True)
class Plan:
    cells: list[Cell]
    chunks: list[dict[str, list[Chunk]]]
    """For each cell, each method's chunks in the order of their replicates."""
    files: dict[Path, str]
    """The data and model files that were read, each with its SHA-256."""


@dataclass
class _Files:
    """Each is read once, so that an edit during the run cannot reach some cells only."""

    folder: Path
    digests: dict[Path, str] = field(default_factory=dict)
    texts: dict[str, bytes] = field(default_factory=dict)
    series: dict[str, Inputs] = field(default_factory=dict)

    def code(self, *models: Model | None) -> user_code.Code:
        own = [each.name for each in models if each and user_code.is_file(each.name)]
        names = [user_code.parts(name)[0] for name in own]
        for name in names:
            if name not in self.texts:
                path = self.folder / Path(name).expanduser()
                if not path.is_file():
                    raise ConfigError(f"there is no file {path}.")
                self.texts[name] = self._read(path)
        return {name: self.texts[name] for name in names}

    def data(self, table: DataSet) -> Inputs:
        if repr(table) not in self.series:
            self.series[repr(table)] = data_source(table, self.folder)(0)
            if table.file:
                self._read(found_file(table.file, self.folder))
        return self.series[repr(table)]

    def _read(self, path: Path) -> bytes:
        content = path.read_bytes()
        self.digests[path] = hashlib.sha256(content).hexdigest()
        return content


def plan(config: Config, folder: Path, quick: bool = False, setting: Setting | None = None) -> Plan:
    """`folder` is where the config's files are. The setting's device need not be here."""
    found, files, work = cells(config), _Files(folder), []
    _check_size(found, quick)
    with computing(*PREPARING):
        for cell in found:
            try:
                work.append(_of_cell(cell, files, quick, setting or Setting()))
            except ConfigError as error:
                where = f"grid ({described(cell.values)}): " if cell.values else ""
                raise ConfigError(f"{where}{error}") from None
    return Plan(found, work, files.digests)


def _replicates(config: Config, method: Method, quick: bool) -> int:
    count = method.replicates or config.replicates
    return min(count, config.quick_replicates) if quick else count


def _check_size(found: list[Cell], quick: bool) -> None:
    """Refuse a study whose list of work and results cannot be held, before any of it is made."""
    batched = {name: procedures.find(name).batched for name in _procedures_named(found)}
    held, total, largest = 0, 0, (0, "")
    for config in (cell.config for cell in found):
        for number, method in enumerate(config.methods, 1):
            count = _replicates(config, method, quick)
            own = sum(config.method_of(figure) == method.key for figure in config.figures)
            chunks = count // method.batch if batched.get(method.name) else count
            held += _PER_CHUNK * chunks + (_PER_REPLICATE + _PER_FIGURE * own) * count
            total += count
            key = f"methods[{number}].replicates" if method.replicates else "replicates"
            if quick and count == config.quick_replicates:
                key = "quick_replicates"
            largest = max(largest, (count, key))
    grid = f" over the grid's {len(found):,} cells" if len(found) > 1 else ""
    with at(largest[1]):
        check_memory(held, f"{total:,} replicates{grid}", "Ask for fewer.")


def _procedures_named(found: list[Cell]) -> set[str]:
    return {each.name for cell in found for each in cell.config.methods} & {*procedures.names()}


def _of_cell(cell: Cell, files: _Files, quick: bool, setting: Setting) -> dict[str, list[Chunk]]:
    config, chunks = cell.config, {}
    if config.model:
        with at("model"):
            built(config.model, files.code(config.model))
    for number, method in enumerate(config.methods, 1):
        place = f"methods[{number}]"
        job = _job(config, method, place, files, quick, setting)
        count = _replicates(config, method, quick)
        own, size = _checked(config, method, place, job, count)
        name = f"{method.key} at {described(cell.values)}" if cell.values else method.key
        chunks[method.key] = [
            Chunk(job, range(first, min(first + size, count)), own, first < method.keep_draws, name)
            for first in range(0, count, size)
        ]
    return chunks


def _job(
    config: Config, method: Method, place: str, files: _Files, quick: bool, setting: Setting
) -> Job:
    model, data, design = method.model or config.model, None, None
    with at(f"{place}.model" if method.model else "model"):
        code = dict(files.code(model))
        if model:
            built(model, code)
    owner, prefix = (method, f"{place}.") if method.data or method.simulation else (config, "")
    table = owner.simulation or owner.data
    assert table is not None
    with at(prefix + ("data" if isinstance(table, DataSet) else "simulation")):
        if isinstance(table, DataSet):
            data = files.data(table)
        else:
            process = table.model or (model if owner is method else config.model)
            design = table.model_copy(update={"model": process})
            code |= files.code(process, *(each.model for each in table.breaks))
        options = method.options | (method.quick if quick else {})
        rest = table.period, code, config.seed, quick, setting
        job = Job(method.name, options, model, data, design, *rest)
        if design:
            with user_code.blamed(code):
                job.inputs(seeds(job.seed, 0)[0])
    return job


def _checked(
    config: Config, method: Method, place: str, job: Job, count: int
) -> tuple[tuple[Figure, ...], int]:
    """The method's figures, and how many replicates make a chunk."""
    program = None
    with at(f"{place}.model" if method.model else "model"), user_code.blamed(job.code):
        series = job.series(seeds(job.seed, 0)[0])
        if made := job.built():
            # A procedure's option `columns` says that it gives the model so many series.
            y, columns = series.values, method.options.get("columns")
            if isinstance(columns, int) and columns > 1 and y.ndim == 1:
                what = f"{place}.options.columns = {columns}"
                check_memory(_PER_BATCHED_VALUE * columns * y.size, what, "Ask for fewer.")
                y = np.tile(y[:, None], columns)
            data = summarised(y, series.x, series.period, series.x_names)
            program = bind(made.program, data, made.priors, made.fixed)
    with at(place):
        name, procedure = _method(method, program)
        if procedure and series.values.ndim > 1 and not procedure.several_series:
            raise ConfigError(f"{name} takes one series, and the simulation has several.")
    own = []
    for number, figure in enumerate(config.figures, 1):
        if config.method_of(figure) == method.key:
            with at(f"figures[{number}]"):
                figures.check(figure, None if procedure else program, series, name)
            own.append(figure)
    size = min(method.batch, count) if procedure and procedure.batched else 1
    with at(f"{place}.batch"):
        what = f"{size:,} series of {series.values.size:,} values"
        if size > 1:
            check_memory(_PER_BATCHED_VALUE * size * series.values.size, what, "Lower the batch.")
    return tuple(own), size


def _method(method: Method, program: Program | None) -> tuple[str, procedures.Procedure | None]:
    """The name of what will run, and the procedure if it is one."""
    name, procedure = method.name, None
    engines = ["auto", *dict.fromkeys(engine.name for engine in ENGINES)]
    both = [method_options(given) for given in (method.options, method.options | method.quick)]
    if name in engines:
        if program is None:
            raise ConfigError(f"the method {name} needs a [model] table.")
        engine = choose(name, program.layout)
        name = engine.name
        check_names("option", both[1], engine_options(engine.load({})))
    elif name in procedures.names():
        procedure = procedures.find(name)
        for options in both:
            procedure.check(options)
        if method.keep_draws:
            raise ConfigError(f"{name} is not a fit, so it has no draws to keep.")
    else:
        raise ConfigError(unknown("method", name, engines + procedures.names()))
    if "batch" in method.model_fields_set and not (procedure and procedure.batched):
        raise ConfigError(f"{name} takes one replicate at a time, so it has no batch.")
    return name, procedure
