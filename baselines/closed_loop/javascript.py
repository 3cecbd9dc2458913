"""Running a plugin's JavaScript in QuickJS, which gives it no files and no network."""

import json
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from noma_gym._util.checks import InputError

TIME_LIMIT_S = 3.0
MEMORY_LIMIT_MB = 128
_LIMITS = _OUT_OF_TIME, _OUT_OF_MEMORY = (
    "InternalError: interrupted",
    "InternalError: out of memory",
)

# The binding calls every module "<input>", and an import finds the first of that name.
_IMPORT = 'import * as plugin from "<input>"; globalThis.__plugin = plugin;'
_WATCH = """(loading) => {
  let check = () => { throw "its top level awaits for ever"; };
  loading.then(() => { check = () => {}; }, (error) => { check = () => { throw error; }; });
  return () => check();
}"""
# Gives a function that answers the next request. JSON alone would hide NaN and promises.
_ASKER = """(text) => {
  for (const key of ["handle", "id", "name"]) {
    if (typeof __plugin[key] !== "function") throw `it exports no function ${key}`;
    if (key !== "handle" && typeof __plugin[key]() !== "string") throw `${key}() gives no string`;
  }
  const requests = JSON.parse(text).reverse();
  const shown = (key, x) =>
    x instanceof Promise || typeof x === "bigint" || (typeof x === "number" && !isFinite(x))
      ? (typeof x === "bigint" ? `${x}n` : String(x)) : x;
  return () => JSON.stringify(__plugin.handle(requests.pop()), shown) ?? '"undefined"';
}"""


class Thrown(NamedTuple):
    """In place of an answer: what `handle` threw."""

    message: str


@dataclass(frozen=True)
class Module:
    """An ES module with ChirpStack's three functions. `name` is its file's, for errors."""

    name: str
    source: str

    def handle(self, requests: list[dict[str, Any]]) -> list[Any]:
        """Load the module afresh, and call its `handle`. Each call has the whole time limit.

        Requests and answers are JSON values, or `Thrown`. With no requests, the module is only
        checked. One that does not load, or passes a limit of time or memory, raises InputError.
        """
        import quickjs  # an optional extra

        try:
            ask = self._loaded(quickjs.Context()).eval(_ASKER)(json.dumps(requests))
        except (quickjs.JSException, ValueError) as error:
            raise InputError(f"the plugin {self.name} cannot be loaded: {_reason(error)}") from None
        answers = []
        for _ in requests:
            try:
                answers.append(json.loads(ask()))
            except (quickjs.JSException, ValueError) as error:
                if str(error).startswith(_LIMITS):
                    message = f"the plugin {self.name} failed in handle: {_reason(error)}"
                    raise InputError(message) from None
                answers.append(Thrown(_reason(error)))
        return answers

    def _loaded(self, context: Any) -> Any:
        context.set_time_limit(TIME_LIMIT_S)
        context.set_memory_limit(MEMORY_LIMIT_MB * 2**20)
        context.eval("delete globalThis.atob; delete globalThis.btoa")  # ChirpStack has neither
        for source in self.source, _IMPORT:
            check = context.eval(_WATCH)(context.module(source))
            end_s = time.process_time() + TIME_LIMIT_S
            while context.execute_pending_job() and time.process_time() < end_s:
                pass
            check()
        return context


def _reason(error: Exception) -> str:
    message, *stack = str(error).strip().splitlines() or [""]
    if message == _OUT_OF_TIME:
        return f"it did not return within {TIME_LIMIT_S:g} s"
    if message == _OUT_OF_MEMORY:
        return f"it took more than {MEMORY_LIMIT_MB} MB of memory"
    if message == "null":  # QuickJS throws this when no memory is left to make an error
        return f"it threw null, or took more than {MEMORY_LIMIT_MB} MB of memory"
    lines = [x.partition("<input>:")[2].partition(":")[0] for x in stack if "<input>:" in x]
    if len(message) > 2000:
        message = message[:2000] + "..."
    return f"{message} (line {lines[0]})" if lines else message
