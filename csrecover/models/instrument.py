"""The instrument behind a function that returns models."""

import traceback
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, Self

from csrecover.doubts import collecting
from csrecover.errors import InputError
from csrecover.files import naming
from csrecover.files.arrays import ARRAY_FORMATS
from csrecover.files.formats import format_of_name
from csrecover.inputs import declare_input
from csrecover.instrument import Instrument
from csrecover.machine import is_out_of_memory
from csrecover.methods.plugins import Plugin, describe_error, installed
from csrecover.models.reading import read_values
from csrecover.models.recording import Arrangement, ModelRecording
from csrecover.models.signature import FileName, TypedFunction
from csrecover.pipeline.assembly import naming as with_file_name
from csrecover.recovery.linear import floating
from csrecover.recovery.model import Model
from csrecover.recovery.options import Options
from csrecover.recovery.recover_options import RecoverOptions

# Characters of a plugin's own error that are shown, since it may hold a whole array.
_LONGEST_QUOTE = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelFiles(Instrument):
    """Makes models of each input, and writes what `recover` finds.

    Attributes:
        arguments: what the models are made of, besides the input.
        chosen: the options of `recover` that the user gave, which replace a model's own.
            In both, a `FileName` stands for an array.
    """

    mark = ".recovered"
    before_title = "least squares"
    vector_cure: ClassVar[str] = "write .npy, .mat or .csv"

    arguments: Mapping[str, Any]
    chosen: Mapping[str, Any]

    @classmethod
    def asked(cls, chosen: Mapping[str, Any], **fields: Any) -> Self:
        """Options that are None were not given."""
        chosen = {name: value for name, value in chosen.items() if value is not None}
        prior, method = chosen.get("prior"), chosen.get("method")
        RecoverOptions(prior=prior, method=method)  # Refuses an unknown name before any work.
        options = Options(prior=None if prior == "l1" else prior, method=method)
        return cls(options=options, chosen=chosen, **fields)

    @abstractmethod
    def models(self, source: str) -> list[Model]:
        """Those of one input, with the user's options."""

    @abstractmethod
    def gives_images(self, source: str) -> bool:
        """A bad file is not refused here."""

    def arrangement(self, model: Model) -> Arrangement:
        return Arrangement.of(model)

    def guard(self) -> AbstractContextManager[None]:
        return nullcontext()

    def open(self, source: str, output: Path) -> ModelRecording:
        try:
            with self.guard():
                models = self.models(source)
                arrangements = list(map(self.arrangement, models))
        except InputError as error:
            raise InputError(with_file_name(source, str(error))) from error
        if not models[0].axes and format_of_name(output) not in (None, *ARRAY_FORMATS):
            raise InputError(f"{output} is an image, but the result is not; {self.vector_cure}")
        rebuild = partial(self.portable().models, str(Path(source).absolute()))
        return ModelRecording(models, arrangements, output, rebuild, self.guard)

    def inputs_of(self, name: str, excluded: Collection[Path]) -> list[str]:
        return naming.inputs_of(name, self.mark, excluded, any_format=True)

    def suffix_for(self, source: str) -> str:
        if self.gives_images(source):
            return ".tif"
        path = naming.split_spec(source)[0]
        return naming.split_name(path)[1] if format_of_name(path) in ARRAY_FORMATS else ".npy"

    @property
    def companions(self) -> dict[str, str]:
        values = [*self.arguments.items(), *((f"--{k}", v) for k, v in self.chosen.items())]
        return {name: value.spec for name, value in values if isinstance(value, FileName)}

    def portable(self) -> Self:
        def absolute(spec: str) -> FileName:
            return FileName(str(Path(spec).absolute()))

        arguments, chosen = (_with_files(one, absolute) for one in (self.arguments, self.chosen))
        return replace(self, arguments=arguments, chosen=chosen)

    def with_arrays(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Read afresh for each input, since a function may change the arrays that it is handed."""
        return _with_files(values, partial(read_values, size_limit=self.size_limit))


def _with_files(values: Mapping[str, Any], change: Callable[[str], Any]) -> dict[str, Any]:
    return {k: change(v.spec) if isinstance(v, FileName) else v for k, v in values.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionFiles(ModelFiles):
    """For the command `name` of the plugin `package`.

    It holds nothing of the plugin's own, since a cluster's scheduler need not have the plugin.
    """

    name: str
    package: str
    _gives_images: list[bool] = field(default_factory=list)

    def models(self, source: str) -> list[Model]:
        # As floats, since the difference of two unsigned readings would wrap around.
        readings = read_values(source, self.size_limit)
        readings = readings.astype(floating(readings.dtype), copy=False)
        arguments, chosen = self.with_arrays(self.arguments), self.with_arrays(self.chosen)
        declare_input(*(value for value in arguments.values() if isinstance(value, Path)))
        with self.guard():
            return [
                Model(one.A, one.b, one.name, one.truth, **one.options | chosen)
                for one in as_models(self._typed(readings, arguments), self._title)
            ]

    def gives_images(self, source: str) -> bool:
        """The first input that can be read answers for the whole run."""
        if not self._gives_images:
            with suppress(InputError), collecting(), self.guard():
                self._gives_images.append(self.models(source)[0].axes is not None)
        return all(self._gives_images)

    def suffix_for(self, source: str) -> str:
        is_numpy = format_of_name(naming.split_spec(source)[0]) == "NumPy"
        return ".npy" if is_numpy else super().suffix_for(source)

    @property
    def plugins(self) -> list[str]:
        return [self.package]

    @property
    def _typed(self) -> TypedFunction:
        own = (plugin for plugin in installed() if plugin.package == self.package)
        if found := next(filter(None, (_function_of(one, self.name) for one in own)), None):
            return found
        raise InputError(f"{self._title} is missing on a worker; install the same version there")

    @property
    def _title(self) -> str:
        return f"the instrument {self.name} of plugin {self.package}"

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Turns whatever the plugin's code raises into one line that says where."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError) or is_out_of_memory(error):
                raise
            raise InputError(
                f"{self._title} failed{self._place_of(error)} with "
                f"{describe_error(error)[:_LONGEST_QUOTE]}; check the input and the flags, "
                "or tell the plugin's author"
            ) from error

    def _place_of(self, error: BaseException) -> str:
        root = str(getattr(self._typed.function, "__module__", "")).partition(".")[0]
        places = [
            f" at line {line} of {Path(frame.f_code.co_filename).name}"
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] == root
        ]
        return places[-1] if places else ""


@cache
def _function_of(plugin: Plugin, name: str) -> TypedFunction | None:
    for offered in plugin.offered("csrecover_instruments", final=False):
        if isinstance(offered, tuple) and offered[0] == name:
            return TypedFunction.of(*offered)
    return None


def as_models(returned: Any, title: str) -> list[Model]:
    """What an instrument's function returned: a model, or a list or a generator of them."""
    is_several = isinstance(returned, Iterable) and not hasattr(returned, "shape")
    models = list(returned) if is_several else [returned]
    strays = [type(one).__name__ for one in models if not isinstance(one, Model)]
    if strays or not models:
        raise InputError(
            f"{title} returned {strays[0] if strays else 'nothing'}; "
            "it must return a csrecover.Model, or several"
        )
    return models
